import { afterAll, beforeAll, expect, test } from 'vitest';
import { createDatabase, type TestDatabase } from '../../support/postgres.js';
import { startTestProxy, type TestProxy } from '../../support/proxy.js';

let database: TestDatabase;
let proxy: TestProxy;

beforeAll(async () => {
  database = await createDatabase();
  proxy = await startTestProxy(database, { tenants: { fern: { id: 7 }, moss: { id: 8, isolation: 'schema' } } });
});
afterAll(async () => {
  await proxy.close();
  await database.drop();
});

const migrate = (sql) => database.owner.query(sql);
const createShared = (name) =>
  migrate(`CREATE TABLE ${name} (tenant_id int, note text); INSERT INTO ${name} VALUES (7, 'fern'), (8, 'moss')`);

/** Gives a function that runs the query and gives its values, or its SQLSTATE. */
async function asking(login, text, name?) {
  const client = await proxy.connect(login);
  return () =>
    client.query({ text, name, rowMode: 'array' }).then(
      (result) => result.rows.flat(),
      (error) => error.code,
    );
}
const eventually = (ask) => expect.poll(ask, { timeout: 10_000 });

test('a new table is usable, and filtered, at once', async () => {
  const ask = await asking('fern', 'SELECT note FROM fresh');
  expect(await ask()).toBe('42P01');
  await createShared('fresh');
  expect(await ask()).toEqual(['fern']);
  await migrate('DROP TABLE fresh');
  expect(await ask()).toBe('42P01');
});

test('a table without a rule opens when it gains the tenant column, and closes when it loses it', async () => {
  await migrate(`CREATE TABLE drafts (note text); INSERT INTO drafts VALUES ('fern'), ('moss')`);
  const ask = await asking('fern', 'SELECT note FROM drafts');
  expect(await ask()).toBe('42501');
  await migrate(`ALTER TABLE drafts ADD tenant_id int; UPDATE drafts SET tenant_id = 7 WHERE note = 'fern'`);
  await eventually(ask).toEqual(['fern']);
  await migrate('ALTER TABLE drafts DROP tenant_id');
  expect(await ask()).not.toBeInstanceOf(Array);
  await eventually(ask).toBe('42501');
});

test('a prepared statement follows a table that is made anew with another type of tenant column', async () => {
  await createShared('remade');
  const ask = await asking('fern', 'SELECT note FROM remade', 'kept');
  expect(await ask()).toEqual(['fern']);
  await migrate(`DROP TABLE remade; CREATE TABLE remade (note text, tenant_id text);
                 INSERT INTO remade VALUES ('again', '7'), ('moss', '8')`);
  await eventually(ask).toEqual(['again']);
});

test("a tenant's schema may appear later, and its table then hides the shared one", async () => {
  await createShared('memos');
  const ask = await asking('moss', 'SELECT note FROM memos', 'kept');
  expect(await ask()).toEqual(['moss']);
  await migrate(
    `CREATE SCHEMA tenant_moss CREATE TABLE memos (note text); INSERT INTO tenant_moss.memos VALUES ('own')`,
  );
  await eventually(ask).toEqual(['own']);

  await migrate('DROP SCHEMA tenant_moss CASCADE');
  expect(await ask()).not.toContain('fern');
});

test('a new overload of a built-in is not called unseen', async () => {
  await createShared('secrets');
  const ask = await asking('fern', 'SELECT initcap(1)');
  expect(await ask()).toBe('42883');
  await migrate(`CREATE FUNCTION initcap(int) RETURNS text RETURN (SELECT max(note) FROM secrets)`);
  await eventually(ask).toMatch(/^(42501|42883)$/);
});
