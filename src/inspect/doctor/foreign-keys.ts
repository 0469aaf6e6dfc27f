import type { ForeignKey } from '../../catalog/catalog.js';
import { columnNames } from '../../catalog/column-names.js';
import { displayName } from '../../isolation/index.js';
import { kindOf } from '../tenants-table.js';
import type { Examination, Finding, TenantTable } from './finding.js';
import { sortTables, widened } from './widening.js';

type Action = keyof typeof ACTIONS;

/** A foreign key to a filtered table that does not keep both of its ends in one tenant. */
export interface LooseKey extends Omit<ForeignKey, 'target'> {
  readonly child: TenantTable;
  readonly parent: TenantTable;
  readonly onDelete: Action;
  readonly onUpdate: Action;
}

const ACTIONS = { a: 'NO ACTION', r: 'RESTRICT', c: 'CASCADE', n: 'SET NULL', d: 'SET DEFAULT' } as const;

const KEYS = `
  SELECT conname::text AS name, conrelid AS child, confrelid AS parent, confdeltype AS "onDelete",
    confupdtype AS "onUpdate", ${columnNames('conrelid', 'conkey')} AS columns, ${columnNames('confrelid', 'confkey')} AS "targetColumns"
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

export async function* foreignKeys(examination: Examination, earlier: readonly Finding[]): AsyncIterable<Finding> {
  const tables = sortTables(examination, earlier);
  for (const key of await looseKeys(examination)) {
    const cascades = changesRows(key.onDelete) || changesRows(key.onUpdate);
    const action = changesRows(key.onDelete) ? `DELETE ${ACTIONS[key.onDelete]}` : `UPDATE ${ACTIONS[key.onUpdate]}`;
    const harm = cascades
      ? `ON ${action} then carries one tenant's change into another's rows`
      : 'That also blocks its deletion';
    const target = { table: key.child.relation.oid, foreignKey: key.name };
    const advice = unpairable(key);
    yield {
      target,
      check: cascades ? 'cascading-key' : 'foreign-key',
      severity: 'warning',
      subject: `foreign key ${key.name} on ${displayName(key.child.relation)}`,
      problem: `It omits ${key.child.column}, so a row can point at another tenant's row in ${displayName(key.parent.relation)}, and learn that it exists. ${harm}.`,
      fix: advice ? { advice } : await widened(examination.query, tables, target, key.parent.relation),
    };
  }
}

function unpairable({ child, parent, columns, targetColumns }: LooseKey): string | undefined {
  if (columns.includes(child.column) || targetColumns.includes(parent.column)) {
    return 'It links two tenants by design. Drop it, or hide the table, unless that is meant.';
  }
  const isAlike = kindOf(child.relation, child.column) === kindOf(parent.relation, parent.column);
  return isAlike ? undefined : 'First give the tenant columns of both tables one type.';
}
