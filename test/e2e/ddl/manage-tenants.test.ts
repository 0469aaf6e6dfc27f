import { expect, test } from 'vitest';
import { useProxiedDatabase } from '../../support/proxied-database.js';

const proxied = useProxiedDatabase({
  pool_size: 2,
  logins: {
    signup: { tenants: 'all', ddl: true, manage_tenants: true },
    some: { tenants: ['ash'], manage_tenants: true },
    app: { tenants: 'all', ddl: true },
  },
});

const connect = (login = 'signup') => proxied.proxy.connect(login);
const column = async (client, text) => (await client.query({ text, rowMode: 'array' })).rows.flat();
const listed = (client) =>
  column(
    client,
    "SELECT schema_name::text FROM information_schema.schemata WHERE schema_name ~ '^tenant_|^party' ORDER BY 1",
  );
const registered = () => column(proxied.database.owner, 'SELECT name FROM partywall.tenants ORDER BY 1');
const outcome = (client, query) =>
  client.query(query).then(
    ({ command }) => command,
    ({ code }) => code,
  );

test.each(['simple', 'extended'])('schema statements create, rename and drop a tenant: %s', async (queryMode) => {
  const client = await connect();
  const run = (text) => outcome(client, { text, queryMode });
  expect(await run('CREATE SCHEMA "tenant_elm"')).toBe('CREATE');
  expect(await run('CREATE SCHEMA tenant_elm')).toBe('42P06');
  expect(await run('CREATE SCHEMA IF NOT EXISTS tenant_elm')).toBe('CREATE');
  expect(await run('CREATE TABLE tenant_elm.pets AS SELECT 7 AS id')).toBe('SELECT');
  expect(await run('ALTER SCHEMA tenant_elm RENAME TO tenant_tailor')).toBe('42P06');
  expect(await run('ALTER SCHEMA tenant_elm RENAME TO elm')).toBe('0A000');
  expect(await run('ALTER SCHEMA tenant_elm RENAME TO tenant_oak')).toBe('ALTER');
  expect(await registered()).toEqual(['oak']);
  expect(await listed(client)).toEqual(['tenant_oak', 'tenant_tailor']);
  expect(await run('DROP SCHEMA tenant_oak')).toBe('2BP01');
  expect(await column(client, 'TABLE tenant_oak.pets')).toEqual([7]);
  expect(await run('DROP SCHEMA tenant_oak CASCADE')).toBe('DROP');
  expect(await run('DROP SCHEMA tenant_oak CASCADE')).toBe('3F000');
  expect(await run('DROP SCHEMA IF EXISTS tenant_oak')).toBe('DROP');
  expect(await registered()).toEqual([]);
});

test('nothing is changed where a rollback would have to undo it', async () => {
  const client = await connect();
  expect(await outcome(client, 'SELECT 1; CREATE SCHEMA tenant_elm')).toBe('25001');
  for (const queryMode of ['simple', 'extended']) {
    for (const begin of ['BEGIN', 'BEGIN; TABLE tenant_tailor.goods']) {
      await client.query(begin);
      expect(await outcome(client, { text: 'CREATE SCHEMA tenant_elm', queryMode })).toBe('25001');
      expect(await outcome(client, { text: 'CREATE SCHEMA tenant_elm', queryMode })).toBe('25P02');
      await client.query('ROLLBACK');
    }
  }
  expect(await listed(client)).toEqual(['tenant_tailor']);
});

test('a read-only session changes no tenant', async () => {
  const client = await connect();
  await client.query('SET default_transaction_read_only = true');
  for (const queryMode of ['simple', 'extended'])
    expect(await outcome(client, { text: 'CREATE SCHEMA tenant_elm', queryMode })).toBe('25006');
  expect(await listed(client)).toEqual(['tenant_tailor']);
});

test("only the login's own tenants with a schema are managed and listed", async () => {
  const [some, app, signup] = [await connect('some'), await connect('app'), await connect()];
  expect(await outcome(some, 'CREATE SCHEMA tenant_ash')).toBe('CREATE');
  for (const sql of [
    'CREATE SCHEMA tenant_elm',
    'DROP SCHEMA tenant_tailor CASCADE',
    'ALTER SCHEMA tenant_ash RENAME TO tenant_elm',
  ]) {
    expect(await outcome(some, sql), sql).toBe('42501');
    expect(await outcome(app, sql), sql).toBe('42501');
  }
  expect(await listed(some)).toEqual(['tenant_ash']);
  expect(await listed(app)).toEqual([]);
  expect(await outcome(signup, 'DROP SCHEMA tenant_baker CASCADE')).toBe('3F000');
  expect(await outcome(signup, 'DROP SCHEMA tenant_tailor CASCADE')).toBe('55000');
  expect(await outcome(some, 'DROP SCHEMA tenant_ash RESTRICT')).toBe('DROP');
});
