import type { ForeignKey } from '../../catalog/catalog.js';
import { displayName } from '../../isolation/index.js';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';
import type { Examination, Finding, Fix, TenantTable } from './finding.js';

type Action = keyof typeof ACTIONS;

/** A foreign key to a filtered table that does not keep both of its ends in one tenant. */
export interface LooseKey extends Omit<ForeignKey, 'target'> {
  readonly child: TenantTable;
  readonly parent: TenantTable;
  readonly onDelete: Action;
  readonly onUpdate: Action;
  readonly timing: string;
  /** The columns of each of the parent's unique keys. */
  readonly parentKeys: string[][];
}

const ACTIONS = { a: 'NO ACTION', r: 'RESTRICT', c: 'CASCADE', n: 'SET NULL', d: 'SET DEFAULT' } as const;

const names = (table: string, numbers: string) => `ARRAY(
  SELECT attname::text FROM unnest(${numbers}) WITH ORDINALITY k(number, place)
  JOIN pg_attribute ON attrelid = ${table} AND attnum = number ORDER BY place)`;

const KEYS = `
  SELECT conname::text AS name, conrelid AS child, confrelid AS parent, confdeltype AS "onDelete",
    confupdtype AS "onUpdate", ${names('conrelid', 'conkey')} AS columns, ${names('confrelid', 'confkey')} AS "targetColumns",
    concat(CASE WHEN condeferrable THEN ' DEFERRABLE' END, CASE WHEN condeferred THEN ' INITIALLY DEFERRED' END) AS timing,
    (SELECT coalesce(json_agg(${names('u.conrelid', 'u.conkey')}), '[]') FROM pg_constraint u
     WHERE u.conrelid = f.confrelid AND u.contype IN ('p', 'u') AND NOT u.condeferrable) AS "parentKeys"
  FROM pg_constraint f
  WHERE contype = 'f' AND conparentid = 0 AND conrelid = ANY ($1::oid[]) AND confrelid = ANY ($1::oid[]) ORDER BY 1`;

export async function looseKeys({ filtered, query }: Examination): Promise<LooseKey[]> {
  type Row = Omit<LooseKey, 'child' | 'parent'> & { child: number; parent: number };
  return (await query<Row>(KEYS, [[...filtered.keys()]])).flatMap((row) => {
    const [child, parent] = [filtered.get(row.child), filtered.get(row.parent)];
    if (!child || !parent) return [];
    const paired = row.columns.some((name, at) => name === child.column && row.targetColumns[at] === parent.column);
    return paired ? [] : [{ ...row, child, parent }];
  });
}

const changesRows = (action: Action) => action !== 'a' && action !== 'r';

export async function* foreignKeys(examination: Examination): AsyncIterable<Finding> {
  for (const key of await looseKeys(examination)) {
    const cascades = changesRows(key.onDelete) || changesRows(key.onUpdate);
    const action = changesRows(key.onDelete) ? `DELETE ${ACTIONS[key.onDelete]}` : `UPDATE ${ACTIONS[key.onUpdate]}`;
    const harm = cascades
      ? `ON ${action} then carries one tenant's change into another's rows`
      : 'That also blocks its deletion';
    yield {
      check: cascades ? 'cascading-key' : 'foreign-key',
      severity: 'warning',
      subject: `foreign key ${key.name} on ${displayName(key.child.relation)}`,
      problem: `It omits ${key.child.column}, so a row can point at another tenant's row in ${displayName(key.parent.relation)}, and learn that it exists. ${harm}.`,
      fix: widened(key, examination.scope.catalog.serverVersion),
    };
  }
}

function widened(key: LooseKey, serverVersion: number): Fix {
  const { child, parent, columns, targetColumns, onDelete, onUpdate } = key;
  if (parent.shared) {
    return { advice: 'With the tenant column in it, the key could not point at a shared row. Check it in a trigger.' };
  }
  if (columns.includes(child.column) || targetColumns.includes(parent.column)) {
    return { advice: 'It links two tenants by design. Drop it, or hide the table, unless that is meant.' };
  }
  const list = (all: readonly string[]) => `(${all.map(quoteIdentifier).join(', ')})`;
  const sets = (action: Action) => action === 'n' || action === 'd';
  if (sets(onUpdate) || (sets(onDelete) && serverVersion < 150_000)) {
    return { advice: 'Add the tenant column to both ends, with an action that does not reset it.' };
  }
  const target = [parent.column, ...targetColumns];
  const isUnique = key.parentKeys.some(
    (own) => own.length === target.length && own.every((name) => target.includes(name)),
  );
  const [name, parentName] = [quoteIdentifier(key.name), quoteQualified(parent.relation)];
  const actions =
    (onUpdate === 'a' ? '' : ` ON UPDATE ${ACTIONS[onUpdate]}`) +
    (onDelete === 'a' ? '' : ` ON DELETE ${ACTIONS[onDelete]}${sets(onDelete) ? ` ${list(columns)}` : ''}`);
  return {
    advice: 'Add the column to both ends:',
    sql:
      (isUnique ? '' : `ALTER TABLE ${parentName} ADD UNIQUE ${list(target)};\n`) +
      `ALTER TABLE ${quoteQualified(child.relation)} DROP CONSTRAINT ${name}, ADD CONSTRAINT ${name} ` +
      `FOREIGN KEY ${list([child.column, ...columns])} REFERENCES ${parentName} ${list(target)}${actions}${key.timing};`,
  };
}
