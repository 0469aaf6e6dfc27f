import { OWN_ROLE_SETTINGS } from './lists/own-role.js';
import {
  CITUS_APPLICATIONS,
  CLOSED_PREFIXES,
  HELD_SETTINGS,
  LIMITED_SETTINGS,
  OPEN_PREFIX,
  OPEN_SETTINGS,
} from './lists/settings.js';
import type { Refusal } from './plan.js';
import { ownRoleOf, type Scope } from './scope.js';

export type HeldSetting = (typeof HELD_SETTINGS)[number];

export const isHeldSetting = (name: string): name is HeldSetting => (HELD_SETTINGS as readonly string[]).includes(name);

/** Postgres folds only ASCII letters in a setting's name. */
export const foldSettingName = (name: string): string =>
  isHeldSetting(name) ? name : name.replace(/[A-Z]/g, (letter) => letter.toLowerCase());

const REASONS: Readonly<Record<string, string>> = {
  role: 'It would change whose rights a shared connection has.',
  session_authorization: 'It would change whose rights a shared connection has.',
  cpu_operator_cost: "It could make Postgres run a condition before the tenant's filter.",
  cpu_tuple_cost: "It could make Postgres run a condition before the tenant's filter.",
  cpu_index_tuple_cost: "It could make Postgres run a condition before the tenant's filter.",
};

/**
 * Judges a change to a setting. `name` is folded. `value` is null for a reset, and undefined when only Postgres
 * can tell it.
 */
export function refuseSetting(name: string, value: string | null | undefined, scope?: Scope): Refusal | undefined {
  if (!isSettable(name) && !(scope && ownRoleOf(scope) && OWN_ROLE_SETTINGS.has(name))) {
    return refusal(
      `permission denied to set parameter "${name}"`,
      Object.hasOwn(REASONS, name)
        ? REASONS[name]
        : 'It is not among the settings that are safe to share a server with.',
      'Set it for the upstream role instead, with ALTER ROLE … SET.',
    );
  }
  const rule = LIMITED_SETTINGS.get(name);
  const isAppName = name === 'application_name';
  const mustBeKnown =
    rule || isHeldSetting(name) || name === 'client_encoding' || (isAppName && scope?.catalog.citusTables);
  if (value === undefined && mustBeKnown) {
    return {
      ...refusal(`the value for "${name}" must be a constant or a parameter`, 'The proxy has to know this setting.'),
      code: '0A000',
      hint: 'Use SET, or call set_config alone in a SELECT without FROM or WHERE.',
    };
  }
  if (rule && typeof value === 'string' && !rule.values.includes(value.toLowerCase())) {
    return refusal(`permission denied to set parameter "${name}" to this value`, rule.why);
  }
  if (isAppName && CITUS_APPLICATIONS.some((prefix) => value?.startsWith(prefix))) {
    return refusal(
      `permission denied to set parameter "${name}" to this value`,
      'Citus would take the connection for one of its own.',
    );
  }
  return undefined;
}

function isSettable(name: string): boolean {
  if (isHeldSetting(name) || OPEN_SETTINGS.has(name) || name.startsWith(OPEN_PREFIX)) return true;
  return name.includes('.') && !CLOSED_PREFIXES.some((prefix) => name.startsWith(prefix));
}

function refusal(message: string, detail: string | undefined, hint?: string): Refusal {
  return { kind: 'refusal', code: '42501', reason: 'setting', message, detail, hint };
}
