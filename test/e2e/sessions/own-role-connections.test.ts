import { expect, test } from 'vitest';
import { resetRole } from '../../../src/catalog/role-reset.js';
import { parseEndpoint } from '../../../src/wire/endpoint.js';
import { openOwnRoles } from '../../support/own-roles.js';
import { PASSWORD, startTestProxy } from '../../support/proxy.js';

const first = async (client, text) => (await client.query({ text, rowMode: 'array' })).rows[0][0];
const run = (body) => `DO $$ BEGIN ${body}; END $$`;

const STUBBORN = run(`PERFORM set_config('statement_timeout', '0', false);
  FOR i IN 1..600 LOOP BEGIN PERFORM pg_sleep(0.1); EXCEPTION WHEN query_canceled THEN NULL; END; END LOOP`);

const logins = {
  ...Object.fromEntries(['green', 'farm', 'rows'].map((tenant) => [tenant, { tenant, ddl: true, password: PASSWORD }])),
  any: { tenants: 'all', ddl: true, password: PASSWORD },
};

/** Two schema tenants with roles, and a row tenant. */
async function openNeighbours(settings = {}) {
  const opened = await openOwnRoles({ logins, tenants: { rows: { id: 3 } }, ...settings });
  for (const name of ['green', 'farm']) await opened.create(name, 'schema');
  return opened;
}

async function listener(client, ...channels) {
  const heard: string[] = [];
  client.on('notification', ({ channel, payload }) => heard.push(`${channel} ${payload}`));
  for (const channel of channels) await client.query(`LISTEN "${channel}"`);
  return heard;
}

test.for(['schema', 'database'])("a %s tenant's role cannot lock itself out, or keep a default", async (kind) => {
  const { create, connect, asRole, prefix } = await openOwnRoles();
  await create('green', kind);
  const role = await asRole('green');
  await role.query(`ALTER ROLE CURRENT_USER SET work_mem = '77MB'`);
  if (kind === 'database') await role.query(`ALTER DATABASE ${prefix}green SET array_nulls = off`);
  else await role.query(`ALTER ROLE CURRENT_USER PASSWORD 'mine'`);
  const client = await connect('green');
  expect(await first(client, 'SELECT session_user')).toBe(await first(role, 'SELECT session_user'));
  expect([await first(client, 'SHOW work_mem'), await first(client, 'SHOW array_nulls')]).toEqual(['4MB', 'on']);
});

test('a reset leaves alone a role that another tenant has by that name', async () => {
  const { create, database, prefix } = await openOwnRoles();
  await create('green', 'schema');
  const reset = resetRole(parseEndpoint(database.url), { name: `${prefix}green`, password: 'of a dropped tenant' });
  await expect(reset).rejects.toThrow("is not this tenant's");
});

test('a role that cannot log in fails only its own tenant', async () => {
  const { connect, superuser, prefix } = await openNeighbours();
  await superuser.query(`ALTER ROLE ${prefix}green NOLOGIN`);
  const [green, farm] = [await connect('green'), await connect('farm')];
  for (const _ of [1, 2]) await expect(green.query('SELECT 1')).rejects.toMatchObject({ code: '08006' });
  expect(await first(farm, 'SELECT 1')).toBe(1);
});

test("a login that changes tenant takes no statement to another role's connection", async () => {
  const { connect, prefix } = await openNeighbours();
  const client = await connect('any');
  const choose = (tenant) => client.query(`SET partywall.tenant = ${tenant}`);
  const who = { name: 'who', text: 'SELECT session_user::text AS who' };
  const roles = { green: `${prefix}green`, farm: `${prefix}farm`, rows: 'owner' };
  for (const [from, to] of [
    ['green', 'farm'],
    ['green', 'rows'],
    ['rows', 'green'],
  ]) {
    for (const [hold, release] of [
      ['BEGIN', 'ROLLBACK'],
      ['CREATE TEMP TABLE pin ()', 'DROP TABLE pin'],
    ]) {
      await choose(from);
      await client.query(hold);
      expect((await client.query(who)).rows).toEqual([{ who: roles[from] }]);
      await choose(to);
      await expect(client.query(who)).rejects.toMatchObject({ code: '0A000' });
      if (hold !== 'BEGIN') await choose(from);
      await client.query(release);
    }
    const both = `SET partywall.tenant = ${from}; SELECT 1; SET partywall.tenant = ${to}; SELECT 2`;
    await expect(client.query(both)).rejects.toMatchObject({ code: '0A000' });
  }

  await choose('green');
  await client.query("SET TimeZone = 'Asia/Tokyo'");
  await client.query(run("SET app.admin = 'yes'; SET cpu_operator_cost = 0; SET statement_timeout = '7s'"));
  const settings = `SELECT concat_ws(' ', current_setting('TimeZone'), nullif(current_setting('app.admin', true), ''),
    current_setting('cpu_operator_cost'), current_setting('statement_timeout'))`;
  expect(await first(client, settings)).toBe('Asia/Tokyo yes 0 30s');
  await choose('rows');
  expect(await first(client, settings)).toBe('Asia/Tokyo 0.0025 30s');
});

test('a function that swallows its cancel is ended by a timeout, a disconnect or a shutdown', async () => {
  const { create, database, settings, superuser, prefix } = await openOwnRoles();
  await create('green', 'schema');
  const proxy = await startTestProxy(database, settings);
  const sleepers = () =>
    first(
      superuser,
      `SELECT count(*)::int FROM pg_stat_activity WHERE usename = '${prefix}green' AND state = 'active'`,
    );
  async function start(timeout = 0) {
    const client = await proxy.connect('green');
    await client.query(`SELECT 1; SET statement_timeout = ${timeout}`);
    const failure = client.query(STUBBORN).catch(({ code }) => code);
    await expect.poll(sleepers, { timeout: 10_000 }).toBe(1);
    return { client, failure };
  }
  try {
    expect(await (await start(200)).failure).toBe('57014');
    await expect.poll(sleepers, { timeout: 10_000 }).toBe(0);
    (await start()).client.connection.stream.destroy();
    await expect.poll(sleepers, { timeout: 10_000 }).toBe(0);
    await start();
  } finally {
    await proxy.close();
  }
  await expect.poll(sleepers, { timeout: 10_000 }).toBe(0);
});

test("a function's notification reaches its own tenant only, even once its sender is gone", async () => {
  const { connect, prefix } = await openNeighbours();
  const [green, farm, rows] = [await connect('green'), await connect('farm'), await connect('rows')];
  const sender = await connect('green');
  const heard = [await listener(green, 'jobs'), await listener(farm, 'jobs'), await listener(rows, 'jobs')];
  await green.query(run('LISTEN "3:jobs"; LISTEN inner_one'));
  await sender.query(run("NOTIFY inner_one, 'a'"));
  const forge = `NOTIFY "2:jobs"; NOTIFY partywall_roles, '${prefix}farm'; NOTIFY "2:jobs", 'again'; NOTIFY "3:jobs"`;
  const vanish = 'COMMIT; PERFORM pg_terminate_backend(pg_backend_pid())';
  await expect(sender.query(run(`NOTIFY jobs, 'b'; ${forge}; ${vanish}`))).rejects.toThrow();
  await rows.query("NOTIFY jobs, 'c'");
  await farm.query(run("NOTIFY jobs, 'd'"));
  await green.query("NOTIFY jobs, 'e'");
  expect(heard).toEqual([['inner_one a', 'jobs b', 'jobs e'], ['jobs d'], ['jobs c']]);
});
