import type { Relation } from '../../catalog/catalog.js';
import { identifier } from '../../config/values.js';
import { stemOf } from '../tenants-table.js';
import { abridged, counted } from '../wording.js';
import type { Guess } from './guess.js';

/** What one table that has such a column counts for. Under any other name, only a foreign key counts. */
const WEIGHTS: readonly (readonly [stems: string, weight: number])[] = [
  ['tenant', 100],
  ['account org organization organisation workspace company', 4],
  ['team shop store site client business merchant school clinic', 2],
];

const weightOf = (column: string) => WEIGHTS.find(([stems]) => stems.split(' ').includes(stemOf(column)))?.[1] ?? 0;

/** `byNameOnly` is for a database of tenant schemas, whose shared tables are likely to have no such column. */
export function guessTenantColumn(tables: readonly Relation[], byNameOnly: boolean): Guess<string> {
  const uses = new Map<string, { tables: number; keys: number }>();
  for (const { columns, foreignKeys } of tables) {
    for (const { name } of columns) {
      const use = uses.get(name) ?? { tables: 0, keys: 0 };
      const isKey = foreignKeys.some((key) => key.columns.length === 1 && key.columns[0] === name);
      uses.set(name, { tables: use.tables + 1, keys: use.keys + Number(isKey) });
    }
  }
  const [best, ...others] = [...uses]
    .filter(([name, { keys }]) => weightOf(name) > 0 || (!byNameOnly && keys >= Math.max(2, tables.length / 3)))
    .filter(([name]) => identifier.safeParse(name).success)
    .map(([name, use]) => ({ name, ...use, score: use.tables * weightOf(name) + use.keys }))
    .sort((a, b) => b.score - a.score);
  if (!best) return { value: 'tenant_id', why: 'The default: no column looks like a tenant column.' };

  const rivals = others.map(({ name, tables }) => `${name} (${tables})`);
  const found = `Guessed: it is in ${best.tables} of ${counted(tables.length, 'table')}, as a foreign key in ${best.keys}.`;
  return { value: best.name, why: rivals.length ? `${found} Other candidates: ${abridged(rivals, 3)}.` : found };
}
