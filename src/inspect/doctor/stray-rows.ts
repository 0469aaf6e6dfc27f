import { canonicalId } from '../../config/tenant-identity.js';
import { displayName } from '../../isolation/index.js';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';
import { serverError } from '../inspection.js';
import { findTenantsTable } from '../tenants-table.js';
import { abridged, counted, yamlName } from '../wording.js';
import type { Examination, Finding, Fix, TenantTable } from './finding.js';
import { looseKeys } from './foreign-keys.js';

const MAX_COUNTED = 1000;

/** Counts the rows of `from`, and says so if there are any, or if they could not be counted. */
export async function* countRows(
  { scan }: Examination,
  { relation }: Pick<TenantTable, 'relation'>,
  from: string,
  { which, advice, config, ...kind }: Pick<Finding, 'check' | 'severity'> & Fix & { which: string },
): AsyncIterable<Finding> {
  const subject = `table ${displayName(relation)}`;
  const target = { table: relation.oid };
  const sql = `SELECT c.* FROM ${from};`;
  try {
    const [row] = await scan<{ n: number }>(
      `SELECT count(*)::int4 AS n FROM (SELECT FROM ${from} LIMIT ${MAX_COUNTED}) s`,
    );
    if (!row?.n) return;
    const problem = `It has ${row.n === MAX_COUNTED ? 'at least ' : ''}${counted(row.n, 'row')} ${which}.`;
    yield {
      ...kind,
      target,
      subject,
      problem,
      fix: { advice: `${advice} The query lists them:`, sql, ...(config && { config }) },
    };
  } catch (error) {
    const problem = `It was not searched for rows ${which}: ${serverError(error).message}.`;
    const fix = { advice: 'Raise --timeout, or look for them yourself:', sql };
    yield { check: 'not-scanned', severity: 'warning', target, subject, problem, fix };
  }
}

export async function* crossedRows(examination: Examination): AsyncIterable<Finding> {
  for (const { child, parent, columns, targetColumns } of await looseKeys(examination)) {
    const join = columns.map(
      (name, at) => `c.${quoteIdentifier(name)} = p.${quoteIdentifier(targetColumns[at] ?? '')}`,
    );
    const from =
      `${quoteQualified(child.relation)} c JOIN ${quoteQualified(parent.relation)} p ON ${join.join(' AND ')} ` +
      `WHERE ${compare(child, parent, '<>')}`;
    yield* countRows(examination, child, from, {
      check: 'crossed-rows',
      severity: 'error',
      which: `whose ${columns.join(', ')} points at another tenant's row in ${displayName(parent.relation)}`,
      advice: 'Correct or delete them.',
    });
  }
}

/** Compares the tenant columns of `c` and `p`, as text unless they are of one built-in type. */
function compare(child: TenantTable, parent: TenantTable, operator: '=' | '<>'): string {
  const [a, b] = [child, parent].map(
    ({ relation, column }) => relation.columns.find(({ name }) => name === column)?.baseType,
  );
  const cast = a?.schema === 'pg_catalog' && a.name === b?.name ? '' : '::text';
  const fold = (value: string) => (a?.name === 'citext' ? `lower(${value}::text)` : value + cast);
  return `${fold(`c.${quoteIdentifier(child.column)}`)} ${operator} ${fold(`p.${quoteIdentifier(parent.column)}`)}`;
}

export async function* ownerlessRows(examination: Examination): AsyncIterable<Finding> {
  const { roots, scope } = examination;
  const tables = roots.filter(({ relation }) => relation.kind === 'table' || relation.kind === 'partitioned');
  const found = findTenantsTable(
    tables.map(({ relation }) => relation),
    scope.rules.tenantColumn,
  );
  const owners = tables.find(({ relation, column }) => relation === found?.relation && column === found.column);
  for (const table of tables) {
    const { relation, column, shared } = table;
    const [from, id] = [`${quoteQualified(relation)} c`, `c.${quoteIdentifier(column)}`];
    const kind = { check: 'ownerless-rows', severity: 'warning' } as const;
    if (!shared && relation.columns.some(({ name, notNull }) => name === column && !notNull)) {
      yield* countRows(examination, table, `${from} WHERE ${id} IS NULL`, {
        ...kind,
        which: `of no tenant (${column} is NULL)`,
        advice: 'Give them a tenant, or delete them. If every tenant should read them, mark the table `shared`.',
        config: `tables: { ${yamlName(displayName(relation))}: { column: ${yamlName(column)}, shared: true } }`,
      });
    }
    if (!owners || table === owners) continue;
    const listed = `SELECT FROM ${quoteQualified(owners.relation)} p WHERE ${compare(table, owners, '=')}`;
    yield* countRows(examination, table, `${from} WHERE ${id} IS NOT NULL AND NOT EXISTS (${listed})`, {
      ...kind,
      which: `of no tenant (${column} is not in ${displayName(owners.relation)})`,
      advice: 'Give them a tenant, or delete them.',
    });
  }
  for (const table of owners ? [owners] : tables) yield* unknownIds(examination, table);
}

async function* unknownIds({ scan, tenants }: Examination, { relation, column }: TenantTable): AsyncIterable<Finding> {
  const known = new Set(tenants.flatMap(({ id }) => (id === undefined ? [] : canonicalId(id))));
  const name = `c.${quoteIdentifier(column)}`;
  const sql = `SELECT ${name}::text AS id FROM ${quoteQualified(relation)} c WHERE ${name} IS NOT NULL GROUP BY ${name}`;
  const common = { severity: 'note', subject: `table ${displayName(relation)}` } as const;
  try {
    const rows = await scan<{ id: string }>(`${sql} LIMIT ${known.size + MAX_COUNTED}`);
    const ids = rows.map(({ id }) => id).filter((id) => !known.has(canonicalId(id)));
    if (ids.length === 0) return;
    const problem = `It has rows of no tenant that is configured for this database: ${column} ${abridged(ids.sort(), 5)}.`;
    const advice = 'Add each under `tenants`, or delete its rows before a new tenant is given that id.';
    yield { ...common, check: 'unknown-ids', problem, fix: { advice } };
  } catch (error) {
    const problem = `Its tenant ids were not read: ${serverError(error).message}.`;
    yield {
      ...common,
      check: 'not-scanned',
      problem,
      fix: { advice: 'Raise --timeout, or list them:', sql: `${sql};` },
    };
  }
}
