import { afterAll, beforeAll, expect, test } from 'vitest';
import { createDatabase } from '../../support/postgres.js';
import { startTestProxy } from '../../support/proxy.js';

const WITHOUT_CHIP = { allow: ['select', 'update', 'delete'], hide: ['chip'] };
const RENAME = "UPDATE pets SET name = 'Max' WHERE id = 1";

let database;
let proxy;
const clients = {};

beforeAll(async () => {
  database = await createDatabase(`
    CREATE TABLE pets (id int PRIMARY KEY, tenant_id int, name varchar(9), chip text, weight numeric CHECK (weight > 0));
    INSERT INTO pets VALUES (1, 7, 'Rex', 'UNSEEN', 1), (2, 8, 'UNSEEN', 'UNSEEN', 4321e40);
    CREATE TABLE visits (id int, pet_id int REFERENCES pets, note text, padding text);
    ALTER TABLE visits ALTER padding SET STORAGE PLAIN;
    INSERT INTO pets SELECT n, 7 FROM generate_series(100, 3999) n;
    INSERT INTO visits SELECT n, 100 + n % 3900, '1', repeat('x', 1800) FROM generate_series(1, 5000) n;
    INSERT INTO visits VALUES (0, 2, 'UNSEEN');
    CREATE FUNCTION object() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'not %', OLD.chip; END $$;
    CREATE TRIGGER object BEFORE DELETE ON pets FOR EACH ROW EXECUTE FUNCTION object();
    CREATE FUNCTION tell(text, text) RETURNS bool LANGUAGE plpgsql STABLE COST 0.001 AS $$
      BEGIN IF $1 = 'UNSEEN' THEN RAISE NOTICE '%', $1; RAISE USING MESSAGE = $1, ERRCODE = $2; END IF; RETURN true; END $$;
    CREATE CONSTRAINT TRIGGER later AFTER UPDATE OF name ON pets INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION object();
    CREATE VIEW light AS SELECT * FROM pets WHERE weight < 5 WITH CHECK OPTION;
    ANALYZE`);
  proxy = await startTestProxy(database, {
    tenants: { elm: { id: 7 } },
    tables: { visits: { through: 'pet_id' }, light: { column: 'tenant_id' } },
    functions: { trusted: ['tell'] },
    roles: {
      clerk: { pets: WITHOUT_CHIP, light: WITHOUT_CHIP },
      keeper: { pets: { allow: ['select', 'update'], where: 'id < 9' } },
    },
    logins: {
      vet: { tenant: 'elm' },
      clerk: { tenant: 'elm', role: 'clerk' },
      keeper: { tenant: 'elm', role: 'keeper' },
    },
  });
  for (const login of ['vet', 'clerk', 'keeper']) clients[login] = await proxy.connect(login);
});
afterAll(async () => {
  await proxy?.close();
  await database?.drop();
});

/** All that the client is sent in answer to a statement that fails. */
async function failure(login, text, values?) {
  const client = clients[login];
  let received = '';
  const listen = (bytes) => {
    received += bytes.toString('latin1');
  };
  client.connection.stream.on('data', listen);
  await expect(client.query(text, values)).rejects.toBeDefined();
  await client.query('ROLLBACK');
  client.connection.stream.off('data', listen);
  return received;
}

const SORTS_EARLY = ['hashjoin', 'mergejoin', 'indexscan', 'bitmapscan']
  .map((plan) => `SET LOCAL enable_${plan} = off;`)
  .join('');

test.each([
  ['a parallel sort', 'vet', `BEGIN; ${SORTS_EARLY} SELECT id FROM visits ORDER BY note::int LIMIT 1`],
  ['an implicit cast', 'vet', 'SELECT FROM pets WHERE coalesce(weight, 0::real) IS NULL'],
  [
    'a cursor',
    'vet',
    'BEGIN; DECLARE c CURSOR FOR SELECT FROM pets WHERE coalesce(weight, 0::real) IS NULL; FETCH ALL c',
  ],
  ["a function that borrows a constraint's code", 'vet', "SELECT FROM pets WHERE tell(name, '23514')"],
  ['a trigger that reads a hidden column', 'clerk', 'DELETE FROM pets WHERE id = 1'],
  ['a deferred trigger', 'clerk', `${RENAME}; SELECT 1`],
  ['a deferred trigger that is called in', 'clerk', `BEGIN; ${RENAME}; SET CONSTRAINTS ALL IMMEDIATE`],
  [
    'a held cursor',
    'vet',
    "DECLARE c CURSOR WITH HOLD FOR SELECT FROM pets WHERE coalesce(weight, 0::real) IS NULL; SET work_mem = '4MB'",
  ],
])('%s quotes nothing that the login may not see', async (_, login, sql) => {
  const received = await failure(login, sql);
  expect(received).toContain('withheld');
  expect(received).not.toMatch(/UNSEEN|4321000/);
});

test("a view's CHECK OPTION shows no hidden column", async () => {
  const received = await failure('clerk', 'UPDATE light SET weight = 9 WHERE id = 1');
  expect(received).toContain('violates check option');
  expect(received).not.toContain('UNSEEN');
});

const LOUD = "to_hex(id) = '1'";

test.each([
  [`SELECT FROM pets WHERE ${LOUD} AND id = 'one'`, undefined, '"one"'],
  [`SELECT '{"a": nope}'::jsonb FROM pets WHERE ${LOUD}`, undefined, 'nope'],
  [`SELECT FROM pets WHERE ${LOUD} AND id = $1`, ['one'], '"one"'],
  [`SELECT $1::jsonb FROM pets WHERE ${LOUD}`, ['{"a": nope}'], 'nope'],
  [`UPDATE pets SET weight = 0 WHERE ${LOUD}`, undefined, 'Failing row contains (1, 7, Rex'],
  [`UPDATE pets SET name = name || 'the Great' WHERE ${LOUD}`, undefined, 'character varying(9)'],
  [`DELETE FROM pets WHERE ${LOUD}`, undefined, 'not UNSEEN'],
  ['SELECT 5678e40::real FROM pets WHERE id = 1', undefined, '5678000'],
  ["SELECT FROM pets WHERE name ~ '('", undefined, 'parentheses () not balanced'],
  [`SELECT FROM pets WHERE ${LOUD} LIMIT $1`, [-1], 'LIMIT must not be negative'],
  [`SELECT count(*) FROM pets WHERE ${LOUD} FOR UPDATE`, undefined, 'not allowed with aggregate'],
  ['SELECT name::int FROM pets WHERE id + 0 = 1 ORDER BY id', undefined, '"Rex"'],
  ["SELECT FROM pets WHERE lower(name) = 'rex' AND to_date($1, 'YYYY') < now()", ['soon'], '"soon"'],
])("%s keeps the text about the client's own input or row", async (sql, values, text) =>
  expect(await failure('vet', sql, values)).toContain(text),
);

test('a role that hides no column is told which of its rows broke a constraint', async () =>
  expect(await failure('keeper', 'UPDATE pets SET weight = 0')).toContain('Failing row contains (1, 7, Rex'));

test('no other implicit cast of Postgres turns text or a number into something narrower', async () => {
  const { rows } = await database.owner.query(`
    SELECT s.typname || ' ' || t.typname AS cast FROM pg_cast JOIN pg_type s ON s.oid = castsource JOIN pg_type t ON t.oid = casttarget
    WHERE castcontext = 'i' AND castmethod <> 'b' AND s.oid <> t.oid AND t.typcategory <> 'S' AND (s.typcategory = 'S' OR s.typname = 'numeric')
    ORDER BY 1`);
  // Only a function's argument is cast from text to regclass, and those functions count as quoting.
  expect(rows.map((row) => row.cast)).toEqual([
    'numeric float4',
    'numeric float8',
    'text regclass',
    'varchar regclass',
  ]);
});
