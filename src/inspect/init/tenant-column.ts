import type { Relation } from '../../catalog/catalog.js';
import { identifier } from '../../config/values.js';
import { displayName } from '../../isolation/index.js';
import { isNamedFor, spellingOf, stemOf } from '../tenants-table.js';
import { abridged, counted } from '../wording.js';
import type { Guess } from './guess.js';

/**
 * What one table that has such a column counts for, and what share of the tables it must give an owner.
 * An app with one customer has such columns too, in a corner of its schema.
 */
const NAMES = [
  { stems: 'tenant', weight: 100, share: 0 },
  { stems: 'account org organization organisation workspace company', weight: 4, share: 1 / 5 },
  { stems: 'team shop store site client business merchant school clinic', weight: 2, share: 1 / 2 },
];

/** `byNameOnly` is for a database of tenant schemas, whose shared tables are likely to have no such column. */
export function guessTenantColumn(tables: readonly Relation[], byNameOnly: boolean): Guess<string> | undefined {
  const names = new Set(tables.flatMap(({ columns }) => columns.map(({ name }) => name)));
  const candidates = [...names].flatMap((name) => {
    const holders = tables.filter(({ columns }) => columns.some((column) => column.name === name));
    const keys = holders.filter(({ foreignKeys }) =>
      foreignKeys.some(({ columns }) => columns.length === 1 && columns[0] === name),
    ).length;
    const known = NAMES.find(({ stems }) => stems.split(' ').includes(stemOf(name)));
    // Under any other name, only a foreign key in most tables counts.
    const isLikely = known
      ? countOwned(tables, name) >= tables.length * known.share
      : !byNameOnly && keys >= 3 && keys > tables.length / 2;
    const score = holders.length * (known?.weight ?? 0) + keys;
    return isLikely && identifier.safeParse(name).success ? [{ name, holders: holders.length, keys, score }] : [];
  });
  const [best, ...others] = candidates.sort((a, b) => b.score - a.score);
  if (!best) return undefined;

  const rivals = others.map(({ name, holders }) => `${name} (${holders})`);
  const found = `Guessed: it is in ${best.holders} of ${counted(tables.length, 'table')}, as a foreign key in ${best.keys}.`;
  return { value: best.name, why: rivals.length ? `${found} Other candidates: ${abridged(rivals, 3)}.` : found };
}

/** The tables that have the column in any spelling, and those whose foreign keys lead to one. */
function countOwned(tables: readonly Relation[], column: string): number {
  const spelling = spellingOf(column);
  const holders = tables.filter(
    (table) => !isNamedFor(column, table) && table.columns.some(({ name }) => spellingOf(name) === spelling),
  );
  const owned = new Set(holders.map(displayName));
  for (const parent of owned) {
    for (const table of tables) {
      if (table.foreignKeys.some(({ target }) => displayName(target) === parent)) owned.add(displayName(table));
    }
  }
  return owned.size;
}
