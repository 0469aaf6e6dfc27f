import { randomUUID } from 'node:crypto';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { startScratchPostgres, withDatabase } from '../../../src/demo/scratch-postgres.js';
import { installMarkers } from '../../../src/lifecycle/storage/markers.js';
import { exportTenant } from '../../../src/lifecycle/transfer/export-tenant.js';
import { moveTenant } from '../../../src/lifecycle/transfer/move-tenant.js';
import { holdings, NOTHING, openTwoDatabases } from '../../support/two-databases.js';

const WRITES = {
  row: "INSERT INTO players (tenant_id, name) VALUES (1, 'new') RETURNING id",
  schema: "INSERT INTO letters (body) VALUES ('new') RETURNING id",
  database: "INSERT INTO letters (body) VALUES ('new') RETURNING id",
};

async function withBlue(isolation: string, extraDatabases = {}) {
  const twoDatabases = await openTwoDatabases(extraDatabases);
  await twoDatabases.create('blue', isolation, isolation === 'database' ? undefined : '1');
  const move = (to: string, options = {}) =>
    moveTenant(twoDatabases.config, twoDatabases.registry, 'blue', to, options);
  return { ...twoDatabases, move, before: await twoDatabases.contents('blue') };
}

async function secondServer(options = '') {
  const server = await startScratchPostgres();
  onTestFinished(() => server.stop());
  const owner = new pg.Client(server.ownerUrl).on('error', () => {});
  await owner.connect();
  await owner.query(`CREATE DATABASE far ${options}`);
  await owner.end();
  return { far: { url: withDatabase(server.ownerUrl, 'far') } };
}

/** Holds a lock until `release`. */
async function obstruct(database, lock: string) {
  const client = new pg.Client(database.url);
  client.on('error', () => {});
  await client.connect();
  await client.query(`BEGIN; ${lock}`);
  const blocked = 'SELECT FROM pg_locks WHERE NOT granted AND pg_backend_pid() = ANY (pg_blocking_pids(pid))';
  const waiters = (count: number) =>
    vi.waitFor(async () => expect((await client.query(blocked)).rowCount).toBe(count), 30_000);
  return { waiters, release: () => client.end() };
}

test.each(['row', 'schema', 'database'])(
  'a %s tenant moves under writers on two proxies',
  async (isolation) => {
    const far = isolation === 'database' ? await secondServer() : {};
    const { proxy, move, connect, main, home } = await withBlue(isolation, far);
    const clients = await Promise.all([proxy(), proxy()].map(async (started) => (await started).connect('app.blue')));

    let moving = true;
    const acknowledged: number[] = [];
    const writers = clients.map(async (client) => {
      for (let left = 5; left > 0; left -= moving ? 0 : 1)
        acknowledged.push((await client.query(WRITES[isolation])).rows[0].id);
    });
    await Promise.all([...writers, move(isolation === 'database' ? 'far' : 'east').finally(() => (moving = false))]);

    const written = isolation === 'row' ? "players WHERE name = 'new'" : "letters WHERE body = 'new'";
    const { rows } = await (await connect('blue')).query(`SELECT id FROM ${written} ORDER BY id`);
    expect(rows.map(({ id }) => id)).toEqual(acknowledged.sort((a, b) => a - b));
    expect(await holdings(main)).toEqual(NOTHING);
    expect((await main.owner.query('SELECT FROM pg_database WHERE datname = $1', [home('blue')])).rowCount).toBe(0);
  },
  60_000,
);

test.each(['row', 'schema'])(
  'a write that missed the move of a %s tenant fails, and holds up no other',
  async (isolation) => {
    const { move, connect, create, main, east, contents, before } = await withBlue(isolation);
    await create('other', 'row', '9');
    const stale = await connect('blue');
    const copying = await obstruct(east, 'LOCK teams IN SHARE MODE');
    const moved = move('east');
    await copying.waiters(1);

    const late = expect(stale.query(WRITES[isolation])).rejects.toThrow(/being moved|does not exist/);
    await main.owner.query('INSERT INTO teams (tenant_id) VALUES (9)');
    await copying.release();
    await Promise.all([moved, late]);
    await expect(stale.query('INSERT INTO teams (tenant_id) VALUES (1)')).rejects.toThrow('moved');
    expect(await contents('blue')).toEqual(before);

    await move('main');
    expect(await contents('blue')).toEqual(before);
    await (await connect('blue')).query(WRITES[isolation]);
  },
);

describe.each(['row', 'schema'])('the move of a %s tenant, killed', (isolation) => {
  test.each([
    ['while it fences the source', 'main', 'LOCK teams IN ROW EXCLUSIVE MODE', 'main'],
    ['while it copies', 'east', 'LOCK teams IN SHARE MODE', 'main'],
    ['before the copy is committed', 'east', 'LOCK partywall.moves_v1 IN SHARE MODE', 'main'],
    ['while it removes the source', 'main', 'LOCK teams IN ACCESS SHARE MODE', 'east'],
  ])(
    '%s, leaves it whole and can be run again',
    async (_, where, lock, placement) => {
      const twoDatabases = await withBlue(isolation);
      const { cli, registry, contents, connect, before, main, move } = twoDatabases;
      await installMarkers(twoDatabases.east.owner);
      const obstacle = await obstruct(twoDatabases[where], lock);
      const run = cli('move', 'blue', '--database', 'east');
      await obstacle.waiters(1);
      run.child.kill('SIGKILL');
      await obstacle.waiters(0);
      await obstacle.release();

      expect((await registry.find('blue')).database).toBe(placement);
      expect(await contents('blue')).toEqual(before);
      await (await connect('blue')).query(WRITES[isolation]);
      const written = await contents('blue');

      await move('east');
      expect((await registry.find('blue')).database).toBe('east');
      expect(await contents('blue')).toEqual(written);
      expect(await holdings(main)).toEqual(NOTHING);
    },
    60_000,
  );
});

async function killedAfterItsSeal(isolation: string) {
  const far = isolation === 'database' ? await secondServer() : {};
  const to = isolation === 'database' ? 'far' : 'east';
  const twoDatabases = await withBlue(isolation, far);
  const { cli, main } = twoDatabases;
  const { rows } = await main.owner.query("SELECT 'partywall.tenants'::regclass::text AS name");
  await main.owner.query(`CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql
      AS 'BEGIN PERFORM pg_advisory_xact_lock(42); RETURN NULL; END';
    CREATE TRIGGER stall AFTER UPDATE ON ${rows[0].name} FOR EACH ROW WHEN (new.database <> old.database) EXECUTE FUNCTION stall()`);
  const obstacle = await obstruct(main, 'SELECT pg_advisory_xact_lock(42)');
  const run = cli('move', 'blue', '--database', to);
  await obstacle.waiters(1);
  run.child.kill('SIGKILL');
  await main.owner.query('SELECT pg_terminate_backend(pid, 5000) FROM pg_locks WHERE objid = 42 AND NOT granted');
  await obstacle.release();
  return { ...twoDatabases, to };
}

test.each(['row', 'schema', 'database'])(
  'the move of a %s tenant, killed after its seal, is listed, undone by a proxy, and can be redone',
  async (isolation) => {
    const { cli, proxy, main, east, registry, contents, before, move, to } = await killedAfterItsSeal(isolation);
    expect((await cli('list').finished).stdout).toContain(`moving (main to ${to}, unfinished)`);

    await proxy();
    await vi.waitFor(async () => expect((await registry.find('blue')).progress).toEqual({}), 20_000);
    expect(await registry.find('blue')).toMatchObject({ database: 'main', state: 'active' });
    expect(await contents('blue')).toEqual(before);
    expect(await holdings(east)).toEqual(NOTHING);

    await move(to);
    expect((await registry.find('blue')).database).toBe(to);
    expect(await contents('blue')).toEqual(before);
    expect(await holdings(main)).toEqual(NOTHING);
  },
  60_000,
);

test('a killed move whose destination is lost opens its source, and counts as stuck until it is given up', async () => {
  const { proxy, east, move } = await killedAfterItsSeal('row');
  await east.owner.query('ALTER TABLE partywall.moves_v1 RENAME token TO lost');
  const started = await proxy();
  const stuck = (count) =>
    vi.waitFor(async () => expect(await started.metrics()).toContain(`partywall_stuck_moves ${count}`), 20_000);
  await stuck(1);
  await (await started.connect('app.blue')).query(WRITES.row);

  await east.owner.query('ALTER TABLE partywall.moves_v1 RENAME lost TO token');
  await move('main');
  await stuck(0);
}, 60_000);

test.each([
  ['row', 'alias'],
  ['schema', 'alias'],
  ['database', 'east'],
])('a %s tenant keeps its data when "%s" leads to the same place', async (isolation, to) => {
  const { move, contents, before } = await withBlue(isolation);
  expect(await move(to)).toMatchObject({ work: 'registry' });
  expect(await move(to)).toMatchObject({ work: 'none' });
  expect(await contents('blue')).toEqual(before);
});

test("a stranger's schema or rows at the destination stop the move and are kept", async () => {
  const { move, east, home, contents, connect, before } = await withBlue('schema');
  await east.owner.query(`CREATE SCHEMA ${home('blue')}`);
  await expect(move('east', { dryRun: true })).rejects.toThrow('that no move made');
  await expect(move('east')).rejects.toThrow('that no move made');
  await east.owner.query(`DROP SCHEMA ${home('blue')}; INSERT INTO teams VALUES (1, 1)`);
  await expect(move('east')).rejects.toThrow('already has rows');
  await east.owner.query('UPDATE teams SET tenant_id = 7');
  await expect(move('east')).rejects.toThrow('collides');

  expect(await holdings(east)).toEqual({ rows: 1, schemas: 0 });
  expect(await contents('blue')).toEqual(before);
  await (await connect('blue')).query(`${WRITES.row}; ${WRITES.schema}`);
});

test("a database tenant's new database has the encoding of its entry's", async () => {
  const { move, connect } = await withBlue('database', await secondServer("TEMPLATE template0 ENCODING 'LATIN1'"));
  await move('far');
  expect((await (await connect('blue')).query('SHOW server_encoding')).rows).toEqual([{ server_encoding: 'LATIN1' }]);
});

test('a tenant whose rename was cut short is neither moved nor exported', async () => {
  const { move, config, registry } = await withBlue('schema');
  await registry.update('blue', { progress: { renamingTo: 'navy' } });
  await expect(move('east')).rejects.toThrow('run that again first');
  const file = join(tmpdir(), `partywall-test-${randomUUID()}`);
  await expect(exportTenant(config, registry, 'blue', file)).rejects.toThrow('run that again first');
});

test('a dry run changes nothing', async () => {
  const { cli, east, registry } = await withBlue('schema');
  expect(await cli('move', 'blue', '--database', 'east', '--dry-run').finished).toMatchObject({ status: 0 });
  expect((await registry.find('blue')).database).toBe('main');
  expect(await holdings(east)).toEqual(NOTHING);
});
