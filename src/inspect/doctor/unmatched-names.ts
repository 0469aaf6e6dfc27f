import { closest } from 'fastest-levenshtein';
import type { Catalog, QualifiedName } from '../../catalog/catalog.js';
import type { Config, Rules, TenantConfig } from '../../config/config.js';
import { displayName } from '../../isolation/index.js';
import { databaseOf, placementOf } from '../../tenants/placement.js';
import { sharedRelations, sharedRoutines } from '../inspection.js';
import { yamlName } from '../wording.js';
import type { Finding } from './finding.js';

const spellings = (objects: readonly QualifiedName[]) =>
  objects.flatMap((object) => [object.name, displayName(object)]);

/** A misspelt `hidden` leaves a table open, so a name that matches nothing is worth a warning. */
export function* unmatchedNames(rules: Rules, catalogs: readonly Catalog[]): Iterable<Finding> {
  yield* unmatched('tables', 'table or view', rules.tables.keys(), spellings(catalogs.flatMap(sharedRelations)));
  // A bare name is any schema's, so it may mean a function in the tenants' own schemas, which are not read here.
  const routines = spellings(catalogs.flatMap(sharedRoutines));
  yield* unmatched('functions.trusted', 'function', rules.trustedFunctions, routines);
  const schemas = catalogs.flatMap((catalog) => [...catalog.schemas.keys()]);
  yield* unmatched('shared_schemas', 'schema', rules.sharedSchemas, schemas);
}

/** Roles and timeout rules can name tables in tenants' own schemas too, and in their databases, which are not read. */
export function* unmatchedTables(
  { rules, timeouts }: Config,
  tenants: readonly TenantConfig[],
  catalogs: readonly Catalog[],
  ownNames: readonly string[],
): Iterable<Finding> {
  const known = [...spellings(catalogs.flatMap(sharedRelations)), ...ownNames];
  const own = new Set(ownNames);
  const isOwn = (name: string) => name.startsWith(rules.schemaPrefix) && own.has(name.slice(name.indexOf('.') + 1));
  const isSure = tenants.every((tenant) => databaseOf(placementOf(tenant, { rules })) === undefined);
  const tablesOf = (list: Config['timeouts']['rules'] = []) => list.flatMap(({ tables = [] }) => tables);
  const lists: [key: string, names: string[]][] = [['timeouts.rules', tablesOf(timeouts.rules)]];
  for (const [name, role] of rules.roles ?? []) lists.push([`roles.${name}`, [...role.keys()]]);
  for (const { name, timeouts } of tenants) lists.push([`tenants.${name}.timeouts.rules`, tablesOf(timeouts.rules)]);
  for (const [key, names] of lists) {
    const written = new Set(names.filter((name) => !isOwn(name)));
    if (written.size > 0) yield* unmatched(key, "or schema tenant's table", written, known, isSure);
  }
}

function* unmatched(
  key: string,
  noun: string,
  written: Iterable<string>,
  known: string[],
  isGrave = key === 'tables',
): Iterable<Finding> {
  const names = new Set(known);
  for (const name of written) {
    if (names.has(name)) continue;
    const otherCase = known.find((other) => other.toLowerCase() === name.toLowerCase());
    const nearest = otherCase ?? (known.length > 0 ? closest(name, known) : undefined);
    const why = otherCase ? 'Case matters: write' : 'Remove it, or correct it. The nearest name is';
    yield {
      check: 'unmatched-name',
      severity: isGrave || otherCase ? 'warning' : 'note',
      subject: `${name} under ${key}`,
      problem: `No shared ${noun} has this name.`,
      fix: { advice: nearest === undefined ? 'Remove it.' : `${why} ${yamlName(nearest)}.` },
    };
  }
}
