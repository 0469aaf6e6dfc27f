import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { connectDirectly, withConnection } from '../../../src/catalog/direct-connection.js';
import { createDatabase as createLike, dropDatabase } from '../../../src/lifecycle/storage/own-database.js';
import { runCli, scratchFolder, writeConfig } from '../../support/cli.js';
import { migrationsFolder, sqlFile } from '../../support/migrating.js';
import { createDatabase, serverVersion } from '../../support/postgres.js';
import { startTestProxy } from '../../support/proxy.js';

test.for([
  [150_000, "LOCALE_PROVIDER icu ICU_LOCALE 'sv'", 'a b z ä'],
  [160_000, "LOCALE_PROVIDER icu ICU_LOCALE 'und' ICU_RULES '&z < b'", 'a ä z b'],
  [170_000, "LOCALE_PROVIDER builtin BUILTIN_LOCALE 'C.UTF-8'", 'a b z ä'],
] as const)("a tenant's database has its entry's locale: %s %s", async ([since, locale, order], { skip }) => {
  skip(serverVersion() < since);
  const { name, url, owner, drop } = await createDatabase();
  const [entry, tenant] = [`${name}_entry`, `${name}_tenant`];
  onTestFinished(async () => {
    for (const database of [tenant, entry]) await dropDatabase(owner, database);
    await drop();
  });
  await owner.query(`CREATE DATABASE ${entry} TEMPLATE template0 ENCODING 'UTF8' ${locale}`);
  await withConnection(url, (client) => createLike(client, tenant), entry);
  const sql = "SELECT string_agg(l, ' ' ORDER BY l) AS sorted, upper('ä') FROM unnest('{z,ä,b,a}'::text[]) l";
  const { rows } = await withConnection(url, (client) => client.query(sql), tenant);
  expect(rows).toEqual([{ sorted: order, upper: 'Ä' }]);
});

test('a login with no rights but the role that it takes can run every command, and serve', async () => {
  const database = await createDatabase('CREATE TABLE notes (tenant_id int); CREATE SCHEMA tenant_bakery');
  const { name } = database;
  const url = Object.assign(new URL(database.url), { username: name, password: 'pw' }).href;
  await withConnection(database.superuserUrl, (admin) =>
    admin.query(`CREATE ROLE ${name} LOGIN NOINHERIT PASSWORD 'pw' IN ROLE owner;
      ALTER ROLE ${name} IN DATABASE ${name} SET role = owner`),
  );
  const { folder } = migrationsFolder({ 'tenant/1_t.sql': sqlFile('CREATE TABLE t (); RESET ROLE;', 'DROP TABLE t;') });
  const settings = { databases: { main: { url } }, migrations: folder, schema_prefix: `${name}_`, hardened: true };
  const file = writeConfig(settings);
  async function run(command: string) {
    expect(await runCli([...command.split(' '), '--config', file]), command).toMatchObject({ status: 0, stderr: '' });
  }
  const exported = join(scratchFolder(), 'export');
  await run('migrate up');
  await run('tenant create ash --isolation database');
  // As a proxy's idle connection would be.
  const idle = await connectDirectly(url, { database: `${name}_ash` });
  onTestFinished(() => idle.end());
  await run('migrate diff');
  await run(`tenant export ash --file ${exported}`);
  await run('tenant drop ash --yes');
  await run(`tenant import elm --file ${exported}`);
  await run('tenant drop elm --yes');

  const proxy = await startTestProxy(
    { ...database, url },
    {
      hardened: true,
      tenants: { bakery: { id: 1, isolation: 'schema' } },
      logins: { bakery: { tenant: 'bakery', ddl: true } },
    },
  );
  onTestFinished(async () => {
    await proxy.close();
    await database.drop();
  });
  const bakery = await proxy.connect('bakery');
  await bakery.query('CREATE TABLE cakes ()');
  await bakery.query('INSERT INTO notes DEFAULT VALUES');
  expect((await bakery.query('TABLE notes')).rows).toEqual([{ tenant_id: 1 }]);
});
