import type { Catalog, QualifiedName, Relation } from '../../catalog/catalog.js';
import type { Rules, TableRule } from '../../config/config.js';
import { displayName, isSystemSchema } from './schemas.js';

const respelled = new WeakMap<Catalog, WeakMap<Rules, Rules>>();

/**
 * The rules, with each name that the catalog has only in another case also spelt the catalog's way.
 * Otherwise `Secrets: hidden` would leave `secrets` open. A name that is written exactly always wins.
 */
export function respell(rules: Rules, catalog: Catalog): Rules {
  const known = respelled.get(catalog) ?? new WeakMap<Rules, Rules>();
  const result = known.get(rules) ?? respellAll(rules, catalog);
  respelled.set(catalog, known.set(rules, result));
  return result;
}

function respellAll(rules: Rules, catalog: Catalog): Rules {
  const schemas = [...catalog.schemas.values()].filter(({ name }) => !isSystemSchema(name));
  const relations = spellings(schemas.flatMap((schema) => [...schema.relations.values()]));
  const routines = spellings(schemas.flatMap((schema) => [...schema.routines.values()].flat()));
  const isTenants = ({ columns }: Relation) => columns.some(({ name }) => name === rules.tenantColumn);

  // In doubt a guess may close a table, but never opens one tenant's rows to another.
  const fits = (rule: TableRule, meant: readonly Relation[], isOnly: boolean) =>
    rule.kind === 'hidden' || (isOnly && !(rule.kind === 'global' && meant.some(isTenants)));
  const trusted = new Map([...rules.trustedFunctions].map((name) => [name, true]));
  return {
    ...rules,
    tables: withSpellings(rules.tables, relations, fits),
    trustedFunctions: new Set(withSpellings(trusted, routines).keys()),
    ...(rules.roles && {
      roles: new Map([...rules.roles].map(([name, role]) => [name, withSpellings(role, relations)])),
    }),
  };
}

/** From a folded name, bare or qualified, to its exact spellings, and from each of those to its objects. */
type Spellings<T> = Map<string, Map<string, T[]>>;

const fold = (name: string) => name.replaceAll('"', '').toLowerCase();

function spellings<T extends QualifiedName>(objects: readonly T[]): Spellings<T> {
  const index: Spellings<T> = new Map();
  for (const object of objects) {
    for (const name of [object.name, displayName(object)]) {
      const exact = index.get(fold(name)) ?? new Map<string, T[]>();
      if (!exact.get(name)?.push(object)) exact.set(name, [object]);
      index.set(fold(name), exact);
    }
  }
  return index;
}

function withSpellings<Value, T>(
  written: ReadonlyMap<string, Value>,
  index: Spellings<T>,
  fits = (_value: Value, _meant: readonly T[], isOnly: boolean) => isOnly,
): Map<string, Value> {
  const result = new Map(written);
  for (const [name, value] of written) {
    const candidates = index.get(fold(name));
    if (!candidates || candidates.has(name)) continue;
    for (const [exact, meant] of candidates) {
      if (!result.has(exact) && fits(value, meant, candidates.size === 1)) result.set(exact, value);
    }
  }
  return result;
}
