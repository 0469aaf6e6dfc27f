import { displayName } from '../../isolation/index.js';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';
import { serverError } from '../inspection.js';
import { abridged } from '../wording.js';
import type { Examination, Finding } from './finding.js';

export function* nullableColumns({ roots }: Examination): Iterable<Finding> {
  for (const { relation, column, shared } of roots) {
    if (shared || relation.kind === 'materialized-view' || relation.kind === 'foreign') continue;
    if (relation.columns.some(({ name, notNull }) => name === column && notNull)) continue;
    yield {
      target: { table: relation.oid },
      check: 'nullable-column',
      severity: 'warning',
      subject: `column ${displayName(relation)}.${column}`,
      problem: 'The tenant column is nullable, so a write that bypasses the proxy can make a row that no tenant sees.',
      fix: {
        advice: 'Once every row has a tenant:',
        sql: `ALTER TABLE ${quoteQualified(relation)} ALTER ${quoteIdentifier(column)} SET NOT NULL;`,
      },
    };
  }
}

const LEADING_COLUMNS = `
  SELECT indrelid AS oid, attname::text AS name FROM pg_index
  JOIN pg_attribute ON attrelid = indrelid AND attnum = indkey[0]
  WHERE indrelid = ANY ($1::oid[]) AND indisvalid AND indpred IS NULL
  UNION SELECT partrelid, attname::text FROM pg_partitioned_table
  JOIN pg_attribute ON attrelid = partrelid AND attnum = partattrs[0] WHERE partstrat = 'l'`;

export async function* unindexedColumns({ roots, filtered, query }: Examination): AsyncIterable<Finding> {
  const leading = await query<{ oid: number; name: string }>(LEADING_COLUMNS, [[...filtered.keys()]]);
  const indexed = new Set(leading.filter(({ oid, name }) => filtered.get(oid)?.column === name).map(({ oid }) => oid));
  for (const { relation, column } of roots) {
    if (indexed.has(relation.oid) || relation.kind === 'foreign') continue;
    const how = relation.kind === 'partitioned' ? '' : ' CONCURRENTLY';
    yield {
      target: { table: relation.oid },
      check: 'unindexed-column',
      severity: 'note',
      subject: `column ${displayName(relation)}.${column}`,
      problem: "No index starts with the tenant column, so one tenant's scan reads every tenant's rows.",
      fix: {
        advice: 'Index it:',
        sql: `CREATE INDEX${how} ON ${quoteQualified(relation)} (${quoteIdentifier(column)});`,
      },
    };
  }
}

export async function* unfitIds({ roots, tenants, query }: Examination): AsyncIterable<Finding> {
  const tablesByType = new Map<string, string[]>();
  for (const { relation, column } of roots) {
    for (const { baseType } of relation.columns.filter(({ name }) => name === column)) {
      const [type, table] = [quoteQualified(baseType), displayName(relation)];
      if (!tablesByType.get(type)?.push(table)) tablesByType.set(type, [table]);
    }
  }
  const withIds = tenants.filter(({ id }) => id !== undefined);
  for (const [type, tables] of tablesByType) {
    const objection = (ids: readonly unknown[]) =>
      query(`SELECT count(id::${type}) FROM unnest($1::text[]) id`, [ids]).then(() => undefined, serverError);
    if (!(await objection(withIds.map(({ id }) => id)))) continue;
    for (const { name, id } of withIds) {
      const error = await objection([id]);
      if (!error) continue;
      yield {
        check: 'unfit-id',
        severity: 'error',
        subject: `tenant ${name}`,
        problem: `Its id does not fit the tenant column of ${abridged(tables, 5)}: ${error.message}.`,
        fix: { advice: "Correct its `id` under `tenants`, or change the column's type." },
      };
    }
  }
}
