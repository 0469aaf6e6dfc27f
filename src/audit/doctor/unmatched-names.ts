import { closest } from 'fastest-levenshtein';
import type { Catalog, QualifiedName } from '../../catalog/catalog.js';
import type { Rules } from '../../config/config.js';
import { displayName } from '../../isolation/names/schemas.js';
import { sharedRelations, sharedRoutines } from '../inspection.js';
import { yamlName } from '../wording.js';
import type { Finding } from './finding.js';

/** A misspelt `hidden` leaves a table open, so a name that matches nothing is worth a warning. */
export function* unmatchedNames(rules: Rules, catalogs: readonly Catalog[]): Iterable<Finding> {
  const spellings = (objects: readonly QualifiedName[]) =>
    objects.flatMap((object) => [object.name, displayName(object)]);
  yield* unmatched('tables', 'table or view', rules.tables.keys(), spellings(catalogs.flatMap(sharedRelations)));
  // A bare name is any schema's, so it may mean a function in the tenants' own schemas, which are not read here.
  const routines = spellings(catalogs.flatMap(sharedRoutines));
  yield* unmatched('functions.trusted', 'function', rules.trustedFunctions, routines);
  const schemas = catalogs.flatMap((catalog) => [...catalog.schemas.keys()]);
  yield* unmatched('shared_schemas', 'schema', rules.sharedSchemas, schemas);
}

function* unmatched(key: string, noun: string, written: Iterable<string>, known: string[]): Iterable<Finding> {
  const names = new Set(known);
  for (const name of written) {
    if (names.has(name)) continue;
    const otherCase = known.find((other) => other.toLowerCase() === name.toLowerCase());
    const nearest = otherCase ?? (known.length > 0 ? closest(name, known) : undefined);
    const why = otherCase ? 'Case matters: write' : 'Remove it, or correct it. The nearest name is';
    yield {
      check: 'unmatched-name',
      severity: key === 'tables' || otherCase ? 'warning' : 'note',
      subject: `${name} under ${key}`,
      problem: `No shared ${noun} has this name.`,
      fix: { advice: nearest === undefined ? 'Remove it.' : `${why} ${yamlName(nearest)}.` },
    };
  }
}
