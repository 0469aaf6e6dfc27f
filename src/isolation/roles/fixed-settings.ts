import { keepsValue } from '../meaning/value-settings.js';
import { visibleSchema } from '../names/schemas.js';
import type { Refusal } from '../plan.js';
import { allSchemas, type Scope } from '../scope.js';
import { settingsReadBy } from './condition.js';
import { grantFor } from './grants.js';

const known = new WeakMap<Scope, ReadonlyMap<string, string>>();

/** The settings that the role's conditions read, each with a table whose condition does. */
function fixedSettings(scope: Scope): ReadonlyMap<string, string> {
  let fixed = known.get(scope);
  if (!fixed) {
    const names = allSchemas(scope).map(({ name }) => name);
    const relations = names.flatMap((name) => [...(visibleSchema(name, scope)?.relations.values() ?? [])]);
    fixed = new Map(
      relations.flatMap((relation) => {
        const where = grantFor(relation, scope)?.where;
        const settings = where === undefined ? [] : settingsReadBy(where, relation, scope);
        return settings.map((setting) => [setting, relation.name] as const);
      }),
    );
    known.set(scope, fixed);
  }
  return fixed;
}

/** Refuses a value that could change which rows the role sees. `value` is undefined when only Postgres can tell it. */
export function refuseForRole(name: string, value: string | null | undefined, scope: Scope): Refusal | undefined {
  const table = scope.role === undefined || value === null ? undefined : fixedSettings(scope).get(name);
  const usual = scope.catalog.settings[name] ?? '';
  if (table === undefined || (typeof value === 'string' && keepsValue(name, value, usual))) return undefined;
  return {
    kind: 'refusal',
    code: '42501',
    reason: 'setting',
    message: `permission denied to change parameter "${name}" under role "${scope.role}"`,
    detail: `The role's \`where\` for "${table}" depends on it.`,
    hint: `Leave it at "${usual}", also when connecting, or under \`roles\` write the condition so that it does not.`,
  };
}
