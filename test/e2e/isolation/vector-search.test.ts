import pg from 'pg';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { createDatabase } from '../../support/postgres.js';
import { startTestProxy } from '../../support/proxy.js';

const tenants = { far: { id: 1 } };
let database;
let hasVectors = false;

beforeAll(async () => {
  database = await createDatabase('SELECT');
  const superuser = new pg.Client(database.superuserUrl).on('error', () => {});
  await superuser.connect();
  hasVectors = (await superuser.query("SELECT FROM pg_available_extensions WHERE name = 'vector'")).rowCount > 0;
  if (hasVectors) await superuser.query('CREATE EXTENSION vector');
  await superuser.end();
  if (!hasVectors) return;
  await database.owner.query(`
    CREATE TABLE graph AS SELECT n AS id, CASE WHEN n > 1000 THEN 1 ELSE 2 END AS tenant_id, ARRAY[n, n % 7]::vector(2) AS spot
      FROM generate_series(1, 2000) n;
    CREATE TABLE lists (LIKE graph) PARTITION BY RANGE (id);
    CREATE TABLE all_lists PARTITION OF lists DEFAULT;
    INSERT INTO lists TABLE graph;
    CREATE INDEX ON graph USING hnsw (spot vector_l2_ops);
    CREATE INDEX ON all_lists USING ivfflat (spot vector_l2_ops) WITH (lists = 20);
    CREATE VIEW ranked AS SELECT id, spot <-> '[0,0]' AS distance FROM graph;
    ANALYZE graph, lists`);
});
afterAll(() => database.drop());

async function search(settings, sql, values?) {
  const proxy = await startTestProxy(database, { tenants, ...settings });
  onTestFinished(() => proxy.close());
  return (await (await proxy.connect('far')).query(sql, values)).rows.map(({ id }) => id).sort();
}

test.for([
  ["SELECT id FROM graph ORDER BY spot <-> '[0,0]' LIMIT 3"],
  ['SELECT id, spot <-> $1 AS distance FROM lists ORDER BY distance LIMIT $2', ['[0,0]', 3]],
  ['SELECT id FROM ranked ORDER BY distance LIMIT 3'],
  ["SELECT id FROM (SELECT '[0,0]'::vector) q (v), LATERAL (SELECT id FROM graph ORDER BY spot <-> v LIMIT 3) near"],
  [
    "UPDATE graph SET id = id WHERE id IN (SELECT id FROM graph ORDER BY spot <-> '[0,0]' LIMIT 3 FOR UPDATE) RETURNING id",
  ],
])("fills its LIMIT behind another tenant's nearer vectors: %s", async ([sql, values], { skip }) => {
  skip(!hasVectors, 'this Postgres has no pgvector');
  for (const hide_tenant_column of [false, true])
    expect(await search({ hide_tenant_column }, sql, values)).toEqual([1001, 1002, 1003]);
});

test('is left to the index under `vector_search: approximate`', async ({ skip }) => {
  skip(!hasVectors, 'this Postgres has no pgvector');
  const sql = "SELECT id FROM graph ORDER BY spot <-> '[0,0]' LIMIT 3";
  expect(await search({ vector_search: 'approximate' }, sql)).toEqual([]);
});
