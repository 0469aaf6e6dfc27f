import { createHash } from 'node:crypto';
import type { ClientBase } from 'pg';
import type { QualifiedName } from '../../catalog/catalog.js';
import { MAX_IDENTIFIER_BYTES } from '../../config/values.js';
import { quoteLiteral, quoteQualified } from '../../sql/quote.js';
import { hasRows } from './shared-rows.js';
import type { TenantTable } from './shared-tables.js';

interface Partition extends QualifiedName {
  readonly oid: number;
  /** It takes no other tenant's rows. */
  readonly exclusive: boolean;
}

const BY_TENANT = `
  SELECT FROM pg_partitioned_table JOIN pg_attribute ON attrelid = partrelid AND attnum = partattrs[0]
  WHERE partrelid = $1 AND partstrat = 'l' AND attname = $2`;

// Postgres gives a bound only as text, such as FOR VALUES IN (1, '-2', NULL). The pattern picks out its constants.
const listing = ({ key }: TenantTable) => `
  SELECT c.oid, nspname AS schema, relname AS name, count(*) = 1 AS exclusive
  FROM pg_inherits JOIN pg_class c ON c.oid = inhrelid JOIN pg_namespace n ON n.oid = relnamespace,
    regexp_matches(substr(pg_get_expr(relpartbound, c.oid), length('FOR VALUES IN (')),
      $$'((?:[^']|'')*)'|([0-9.]+)|NULL$$, 'g') constant
  WHERE inhparent = $1 GROUP BY 1, 2, 3
  HAVING bool_or(coalesce(replace(constant[1], $$''$$, $$'$$), constant[2])::${key.type} ${key.equals} $2::text::${key.type})`;

async function* listPartitioned(client: ClientBase, tables: readonly TenantTable[], id: string) {
  await client.query('SET LOCAL standard_conforming_strings = on');
  for (const table of tables) {
    const { oid, kind } = table.relation;
    if (kind !== 'partitioned' || !(await client.query(BY_TENANT, [oid, table.idColumn])).rowCount) continue;
    yield { table, partition: (await client.query<Partition>(listing(table), [oid, id])).rows[0] };
  }
}

/** Runs in the caller's transaction, and gives the oids of the partitions that it made. */
export async function addPartitions(client: ClientBase, tables: readonly TenantTable[], id: string): Promise<number[]> {
  const made: number[] = [];
  for await (const { table, partition } of listPartitioned(client, tables, id)) {
    // Rows already in a DEFAULT partition stay there: moving them would fire triggers and foreign keys.
    if (partition || (await hasRows(client, [table], id))) continue;
    const name = await freeName(client, table.relation, id);
    await client.query(`CREATE TABLE ${name} PARTITION OF ${table.source} FOR VALUES IN (${quoteLiteral(id)})`);
    const { rows } = await client.query<Pick<Partition, 'oid'>>(listing(table), [table.relation.oid, id]);
    made.push(...rows.map(({ oid }) => oid));
  }
  return made;
}

/** Runs in the caller's transaction, once the tenant's rows are gone. With `only`, it spares all but those oids. */
export async function dropPartitions(
  client: ClientBase,
  tables: readonly TenantTable[],
  id: string,
  only?: readonly number[],
): Promise<void> {
  for await (const { table, partition } of listPartitioned(client, [...tables].reverse(), id)) {
    if (!partition?.exclusive || (only && !only.includes(partition.oid))) continue;
    if (only && (await hasRows(client, [table], id))) continue;
    const name = quoteQualified(partition);
    // Detached first, or a foreign key to the partitioned table would stand in the way.
    await client.query(`ALTER TABLE ${table.source} DETACH PARTITION ${name}; DROP TABLE ${name}`);
  }
}

const NOT_ITS = `
  SELECT format('%I.%I', nspname, relname) AS name
  FROM pg_inherits JOIN pg_class c ON c.oid = inhrelid JOIN pg_namespace n ON n.oid = relnamespace
  WHERE inhparent = $1 AND c.oid IS DISTINCT FROM $2 AND pg_get_expr(relpartbound, c.oid) <> 'DEFAULT'`;

/** Runs in the caller's transaction. The partitions that can hold only other tenants' rows. */
export async function othersPartitions(client: ClientBase, tables: readonly TenantTable[], id: string) {
  const names = new Set<string>();
  for await (const { table, partition } of listPartitioned(client, tables, id)) {
    const { rows } = await client.query<{ name: string }>(NOT_ITS, [table.relation.oid, partition?.oid]);
    for (const { name } of rows) names.add(name);
  }
  return names;
}

async function freeName(client: ClientBase, { schema, name }: QualifiedName, id: string): Promise<string> {
  const plain = `${name}_${id}`;
  const taken = `SELECT FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace WHERE nspname = $1 AND relname = $2`;
  if (Buffer.byteLength(plain) <= MAX_IDENTIFIER_BYTES && !(await client.query(taken, [schema, plain])).rowCount)
    return quoteQualified({ schema, name: plain });
  const digest = createHash('sha256').update(`${name}\0${id}`).digest('hex').slice(0, 14);
  return quoteQualified({ schema, name: `${[...name].slice(0, 12).join('')}_${digest}` });
}
