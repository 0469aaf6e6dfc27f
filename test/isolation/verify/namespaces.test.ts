import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { readCatalog } from '../../../src/catalog/read-catalog.js';
import { Namespaces } from '../../../src/isolation/verify/namespaces.js';
import { meaningOf, pathOf } from '../../../src/isolation/verify/references.js';
import { Sight } from '../../../src/isolation/verify/sight.js';
import { someNode } from '../../../src/sql/ast.js';
import { loadParser, parse } from '../../../src/sql/parser.js';
import { Source } from '../../../src/sql/source.js';
import { createDatabase } from '../../support/postgres.js';

// Postgres is the judge of two things: whether a statement reads the column `public.o.s`, and whether it calls `f`.

let database;
let scope;
beforeAll(async () => {
  await loadParser();
  database = await createDatabase(`
    CREATE TABLE o (id int PRIMARY KEY, s int);
    CREATE TABLE p (id int, f int);
    CREATE SCHEMA arch;
    CREATE TABLE arch.o (k int, s int, f int);
    CREATE FUNCTION f(o) RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN 1; END';
    REVOKE SELECT ON o FROM CURRENT_USER;
    GRANT SELECT (id) ON o TO CURRENT_USER;`);
  const catalog = await readCatalog(database.owner, 'tenant_');
  scope = {
    catalog,
    rules: { schemaPrefix: 'tenant_' },
    tenancy: { kind: 'shared', hasId: true },
    searchPath: ['public'],
  };
});
afterAll(() => database?.drop());

/** Undefined if it rejects the statement. `pg_depend` lists no columns for a whole row, but privileges cover it. */
async function asPostgresReads(sql) {
  const { owner } = database;
  try {
    const results = await owner.query(`BEGIN;
      CREATE PROCEDURE probe() BEGIN ATOMIC ${sql}; END;
      SELECT bool_or(refobjid = 'o'::regclass AND refobjsubid = 2) AS reads, bool_or(refobjid = 'f'::regproc) AS calls
      FROM pg_depend WHERE classid = 'pg_proc'::regclass AND objid = 'probe'::regproc`);
    const [{ reads, calls }] = results[2].rows;
    const isDenied = await owner.query(`EXPLAIN ${sql}`).then(
      () => false,
      ({ code }) => code === '42501',
    );
    // An upsert depends on every column, as `excluded` has them all.
    return { reads: (reads && !sql.startsWith('INSERT')) || calls || isDenied, calls };
  } catch {
    return undefined;
  } finally {
    await owner.query('ROLLBACK');
  }
}

function asVerifierReads(sql) {
  const [{ stmt }] = parse(new Source(sql));
  const namespaces = new Namespaces(scope);
  namespaces.add(stmt);
  const sight = new Sight([stmt], namespaces, scope, new Set());
  const readsSecret = (table) =>
    table?.schemaname === 'public' && sight.columnsRead(table).some(({ column }) => column === 's');
  return {
    reads: someNode(stmt, (node) => readsSecret(node.RangeVar ?? Object.values(node)[0].relation)),
    calls: someNode(stmt, (node) => pathOf(node).at(-1) === 'f' && meaningOf(node).mayCall),
  };
}

test.for([
  'UPDATE public.o SET id = id RETURNING (SELECT public.o.s FROM (SELECT 1) o)',
  'UPDATE public.o SET id = id RETURNING (SELECT o.s FROM (SELECT 1 AS s) o)',
  'SELECT (SELECT public.o.s FROM arch.o) FROM public.o',
  'SELECT (SELECT public.o.s FROM public.p o) FROM public.o',
  'SELECT (SELECT o.s FROM (arch.o JOIN (SELECT) b ON true) j) FROM public.o',
  'SELECT (SELECT 1 FROM arch.o, public.p JOIN (SELECT) b ON s > 0) FROM public.o',
  'SELECT (SELECT 1 FROM arch.o, (SELECT s) b) FROM public.o',
  'SELECT (SELECT 1 FROM arch.o, LATERAL (SELECT s) b) FROM public.o',
  'SELECT (SELECT 1 FROM arch.o JOIN generate_series(1, o.s) g ON true) FROM public.o',
  'SELECT (WITH w AS (SELECT s) SELECT 1 FROM arch.o, w) FROM public.o',
  'SELECT (SELECT o FROM (SELECT 1 AS o) b) FROM public.o',
  'SELECT (SELECT o FROM public.p) FROM public.o',
  'SELECT id AS s FROM public.o ORDER BY s',
  'SELECT max(id) AS s FROM public.o GROUP BY s',
  'SELECT s FROM public.o t (s, id)',
  'SELECT FROM public.o NATURAL JOIN arch.o a',
  'SELECT FROM public.o NATURAL JOIN public.p',
  'SELECT u.* FROM public.o JOIN public.p USING (id) AS u',
  'SELECT b FROM (public.o JOIN public.p USING (id)) j (a, b)',
  'SELECT c FROM (public.o JOIN public.p USING (id)) j (a, b, c)',
  'INSERT INTO public.o (id) VALUES (1) ON CONFLICT (id) DO UPDATE SET id = excluded.s',
  'INSERT INTO public.o (id) VALUES (1) ON CONFLICT (id) DO UPDATE SET id = excluded.f',
  'DELETE FROM public.o USING arch.o old RETURNING old.s, old.f',
  'DELETE FROM public.o RETURNING WITH (OLD AS was) was.s',
  'DELETE FROM public.o RETURNING to_json(new)',
  `UPDATE public.o SET id = id FROM ((SELECT 1) old JOIN (SELECT 1) b ON true) j
   RETURNING (SELECT 1 FROM (SELECT 1 AS f) old, (SELECT 1) a JOIN (SELECT 1) b ON old.f > 0)`,
  'MERGE INTO public.o USING arch.o a ON true WHEN NOT MATCHED THEN INSERT (id) VALUES (s)',
])('the verifier reads %s as Postgres does', async (sql, { skip }) => {
  const expected = await asPostgresReads(sql);
  if (!expected && scope.catalog.serverVersion < 180000) skip();
  expect(asVerifierReads(sql)).toEqual(expected);
});

const pick = (...choices) =>
  fc.oneof(...choices.map((choice) => (typeof choice === 'string' ? fc.constant(choice) : choice)));
const text = (parts, ...holes) =>
  fc.tuple(...holes).map((values) => parts.map((part, index) => part + (values[index] ?? '')).join(''));

const alias = pick('o', 'o', 'a', 'b', 'c', 'old', 'new', 'excluded');
const column = pick('s', 's', 'f', 'id');
const reference = pick(
  column,
  'o',
  'o.s',
  'o.f',
  text`${alias}.${column}`,
  text`${pick('old', 'new')}.${column}`,
  text`public.o.${column}`,
);

const value = (depth) =>
  depth === 0 ? reference : pick(reference, text`(SELECT ${value(depth - 1)} FROM ${items(depth - 1)})`);
const items = (depth) => pick(item(depth), text`${item(depth)}, ${item(depth)}`);
const condition = (depth) => text`${pick('1', value(depth))} IS NOT NULL`;

function item(depth) {
  const lateral = pick('', 'LATERAL');
  const simple = pick(
    'public.o',
    'arch.o',
    'public.p',
    text`${pick('public.o', 'arch.o', 'public.p')} ${alias}`,
    text`public.o ${alias} (${column})`,
    text`(SELECT 1 AS ${column}) ${alias}`,
    text`${lateral} (SELECT ${condition(depth && depth - 1)} AS k) ${alias}`,
  );
  const join = pick(
    text`${simple} JOIN ${simple} ON ${condition(0)}`,
    text`${simple} JOIN ${simple} USING (${column})`,
    text`${simple} NATURAL JOIN ${simple}`,
  );
  return pick(simple, simple, join, text`(${join}) ${alias}`);
}

const statement = pick(
  text`SELECT ${value(2)} FROM ${pick('public.o', items(1))}`,
  text`UPDATE public.o SET id = 1 RETURNING ${value(2)}`,
  text`DELETE FROM public.o USING ${item(0)} RETURNING ${value(1)}`,
  text`INSERT INTO public.o (id) VALUES (1) ON CONFLICT ON CONSTRAINT o_pkey DO UPDATE SET id = 1 WHERE ${condition(1)}`,
);

test('and so for statements whose names collide at random', async () => {
  const outcomes = new Map();
  for (const sql of fc.sample(statement, { seed: 12, numRuns: 800 })) {
    const expected = await asPostgresReads(sql);
    if (expected) expect.soft(asVerifierReads(sql), sql).toEqual(expected);
    outcomes.set(JSON.stringify(expected), (outcomes.get(JSON.stringify(expected)) ?? 0) + 1);
  }
  // Rejected, blind, reading and calling: each must be well represented.
  expect([...outcomes.values()].filter((count) => count > 30)).toHaveLength(4);
});
