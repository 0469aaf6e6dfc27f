import { quoteIdentifier, quoteQualified } from '../sql/quote.js';
import { type Dependant, regrouped } from './dependants.js';
import type { ForeignKey, Index, Key } from './keys.js';

export interface Step {
  /** What it works on, for a person who watches. */
  readonly label: string;
  readonly statements: readonly string[];
}

/** A key, and what it becomes under the same name. */
export interface Replacement<K extends Key> {
  readonly key: K;
  /** The tenant column of its table. */
  readonly column: string;
  readonly definition: string;
}

const isConstraint = (key: Key) => key.kind === 'foreign key' || key.constraint !== null;

const indexName = ({ relation: [schema], name }: Index) => quoteQualified({ schema, name });

const drop = (key: Key) =>
  key.kind === 'foreign key' || isConstraint(key)
    ? `ALTER TABLE ${key.target} DROP CONSTRAINT ${quoteIdentifier(key.name)}`
    : `DROP INDEX ${indexName(key)}`;

function statisticsTargets({ key, column }: Replacement<Index>): string[] {
  const lost = key.columns.indexOf(column) + 1;
  return key.targets.map(([place, target]) => {
    const moved = lost === 0 ? place + 1 : place - Number(place > lost);
    return `ALTER INDEX ${indexName(key)} ALTER COLUMN ${moved} SET STATISTICS ${target}`;
  });
}

/** Each partition's index is made by itself and then attached, which keeps its name. */
function make({ key, definition }: Replacement<Key>): Step {
  const table = `${key.kind === 'foreign key' ? '' : 'ONLY '}${key.target}`;
  const add = isConstraint(key) ? `ALTER TABLE ${table} ADD CONSTRAINT ${quoteIdentifier(key.name)} ` : '';
  const forced = key.kind === 'foreign key' ? key.forced : [];
  const set = (force: string) => forced.map((target) => `ALTER TABLE ${target} ${force} ROW LEVEL SECURITY`);
  return { label: key.label, statements: [...set('NO FORCE'), add + definition, ...set('FORCE'), ...key.settings] };
}

/** The steps in an order that Postgres accepts. `between` runs when the indexes stand, before the foreign keys do. */
export function replaceKeys(
  indexes: readonly Replacement<Index>[],
  foreignKeys: readonly Replacement<ForeignKey>[],
  dependants: readonly Dependant[],
  between: readonly Step[] = [],
): Step[] {
  const tied = dependants.filter(({ constraints }) =>
    indexes.some(({ key }) => constraints.includes(key.constraint ?? 0)),
  );
  const primary = indexes.filter(({ key }) => key.kind === 'primary key');
  const old = [...foreignKeys, ...indexes.filter(({ key }) => key.root === key.oid)].map(({ key }) => drop(key));
  // An expression's statistics go with its index.
  const unmeasured = new Set(indexes.filter(({ key }) => key.columns.includes('')).map(({ key }) => key.target));
  return [
    { label: 'the old keys', statements: [...tied.map(({ standIn }) => standIn), ...old] },
    ...indexes.map(make),
    { label: "partitions' indexes", statements: indexes.flatMap(({ key }) => key.attach ?? []) },
    {
      label: "expressions' statistics",
      statements: [...indexes.flatMap(statisticsTargets), ...[...unmeasured].map((target) => `ANALYZE ${target}`)],
    },
    ...between,
    ...foreignKeys.map(make),
    ...tied.map(({ label, definition }) => ({ label, statements: definition ? [regrouped(definition, primary)] : [] })),
  ].filter(({ statements }) => statements.length > 0);
}
