import { expect, test } from 'vitest';
import { adopt } from '../../../src/lifecycle/adopt/adopt.js';
import { undoAdoption } from '../../../src/lifecycle/adopt/undo.js';
import { createTenant } from '../../../src/lifecycle/tenants/create.js';
import { openOwnRoles } from '../../support/own-roles.js';
import { holdings, openTwoDatabases } from '../../support/two-databases.js';

const WIDEN = `
  ALTER TABLE teams DROP CONSTRAINT teams_pkey CASCADE, ADD PRIMARY KEY (tenant_id, id);
  ALTER TABLE players DROP CONSTRAINT players_pkey CASCADE, ADD PRIMARY KEY (tenant_id, id),
    ADD FOREIGN KEY (tenant_id, team) REFERENCES teams, ADD FOREIGN KEY (tenant_id, mentor) REFERENCES players;
  ALTER TABLE teams ADD FOREIGN KEY (tenant_id, captain) REFERENCES players;`;

const OWN_SHARED_TABLES = `
  CREATE TABLE shelves (tenant_id int, id serial, PRIMARY KEY (tenant_id, id)) PARTITION BY LIST (tenant_id);
  CREATE TABLE shelves_1 PARTITION OF shelves FOR VALUES IN (1);
  CREATE TABLE jars (tenant_id int, shelf int, FOREIGN KEY (tenant_id, shelf) REFERENCES shelves ON DELETE CASCADE);
  INSERT INTO shelves VALUES (1); INSERT INTO jars VALUES (1, 1);
  CREATE MATERIALIZED VIEW stock AS SELECT * FROM jars;
  CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''fired''; END';
  CREATE TRIGGER refuse BEFORE INSERT OR UPDATE OR DELETE ON shelves FOR EACH ROW EXECUTE FUNCTION refuse()`;

async function withSeed(isolation, id, sql = WIDEN) {
  const world = await openTwoDatabases({}, { sql });
  if (isolation === 'database') {
    await createTenant(world.config, world.registry, { name: 'seed', isolation, id });
    const seed = await world.connect('seed');
    await seed.query(OWN_SHARED_TABLES);
    await seed.end();
  } else await world.create('seed', isolation, id);
  const copy = (spec = {}, options = {}) =>
    createTenant(world.config, world.registry, { name: 'copy', from: 'seed', id: id && '2', ...spec }, options);
  return { ...world, copy };
}

test.each([
  ['row', '1'],
  ['schema', '1'],
])('a copy of a %s tenant has its kind and its rows, and fires no trigger', async (isolation, id) => {
  const { copy, contents } = await withSeed(isolation, id);
  const before = await contents('seed');
  expect(await copy()).toMatchObject({ isolation, database: 'main', state: 'active' });
  expect(await contents('copy')).toEqual(before);
  expect(await contents('seed')).toEqual(before);
});

test.each(['copy', 'import'])(
  "a database tenant's %s gets the rows of its shared tables under its own id",
  async (way) => {
    const { copy, connect, cli, file } = await withSeed('database', '1');
    if (way === 'import') {
      await cli('export', 'seed', '--file', file).finished;
      await cli('import', 'copy', '--file', file, '--id', '2').finished;
    } else await copy();
    const sql = `SELECT s.tenant_id, s.tableoid::regclass AS part FROM shelves s
    JOIN jars j ON (j.tenant_id, j.shelf) = (s.tenant_id, s.id) JOIN stock ON stock.tenant_id = s.tenant_id`;
    expect((await (await connect('copy')).query(sql)).rows).toEqual([{ tenant_id: 2, part: 'shelves_2' }]);
    expect((await (await connect('seed')).query(sql)).rows).toEqual([{ tenant_id: 1, part: 'shelves_1' }]);
  },
);

test.each(['schema', 'database'])('the copy of a %s tenant with a role gets a role of its own', async (isolation) => {
  const { config, registry, create, connect, prefix } = await openOwnRoles();
  await create('green', isolation);
  await (await connect('green')).query("CREATE TABLE notes AS SELECT 'seed' AS note");
  await createTenant({ ...config, ownRole: false }, registry, { name: 'farm', id: 2, from: 'green' });
  const notes = async () => (await (await connect('farm')).query('SELECT note, session_user::text FROM notes')).rows;
  await expect.poll(notes).toMatchObject([{ note: 'seed' }]);
  expect((await registry.find('farm')).role.name).toBe(`${prefix}farm`);
});

test('what cannot be copied is refused by name, in a dry run too, and nothing is left', async () => {
  const sql = `CREATE UNIQUE INDEX no_such_team ON teams (name) WHERE name = 'blues';
    ALTER TABLE teams ADD code text UNIQUE`;
  const { copy, registry, main, cli, contents } = await withSeed('row', '1', sql);
  const before = await holdings(main);
  for (const dryRun of [true, false]) {
    const refused = (spec, reason) => expect(copy(spec, { dryRun })).rejects.toThrow(reason);
    await refused({}, /tenant column: public.players_pkey on public.players, public.teams_pkey on public.teams\. /);
    await refused({ from: 'nobody' }, /"nobody"/);
    await refused({ id: undefined }, /needs one too/);
    await refused({ name: 'seed', database: 'east' }, /already/);
  }
  await expect(copy({ database: 'alias' })).rejects.toThrow('collides');
  await copy({ database: 'east' }, { dryRun: true });
  expect(await registry.find('copy')).toBeUndefined();
  expect(await holdings(main)).toEqual(before);

  const created = await cli('create', 'copy', '--from', 'seed', '--id', '2', '--database', 'east').finished;
  expect(created.stdout).toBe('created copy (row, id 2, in east)\n');
  expect(await contents('copy')).toEqual(await contents('seed'));
});

test("a copy's own tables are never tied to its source's shared rows", async () => {
  const { copy, connect } = await withSeed('schema', '1');
  await (await connect('seed')).query(
    'CREATE TABLE kits (club int, team int, FOREIGN KEY (club, team) REFERENCES teams)',
  );
  await expect(copy()).rejects.toThrow('foreign key "kits_club_team_fkey" would tie');
});

test.each(['row', 'schema', 'database'])(
  'a table with a name outside ASCII is copied to a %s tenant',
  async (isolation) => {
    const sql = `${WIDEN} CREATE TABLE "Größen" (tenant_id int, "nº" int GENERATED ALWAYS AS IDENTITY,
    twice int GENERATED ALWAYS AS (2 * "nº") STORED); INSERT INTO "Größen" VALUES (1)`;
    const { copy, connect } = await withSeed('row', '1', sql);
    await copy({ isolation });
    const client = await connect('copy');
    await client.query('INSERT INTO "Größen" VALUES (2)');
    expect((await client.query('SELECT tenant_id, twice FROM "Größen" WHERE tenant_id = 2 ORDER BY 2')).rows).toEqual([
      { tenant_id: 2, twice: 2 },
      { tenant_id: 2, twice: 4 },
    ]);
  },
);

test('an adopted tenant is copied, and adoption is undone once the copy has moved out', async () => {
  const sql = `CREATE TABLE nodes (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, next int NOT NULL REFERENCES nodes);
    INSERT INTO nodes (next) VALUES (2), (1)`;
  const { config, registry, main, cli, connect } = await openTwoDatabases({}, { sql });
  await createTenant(config, registry, { name: 'seed', isolation: 'row', id: '1' });
  await adopt(config, 'seed', {});
  await createTenant(config, registry, { name: 'copy', from: 'seed', id: '2' });
  const moved = await cli('move', 'copy', '--isolation', 'schema').finished;
  expect(await registry.find('copy'), moved.stderr).toMatchObject({ isolation: 'schema' });
  await undoAdoption(main.url, config.rules, {});
  const nodes = async (name) => (await (await connect(name)).query('TABLE nodes ORDER BY id')).rows;
  expect(await nodes('seed')).toEqual([
    { id: 1, next: 2 },
    { id: 2, next: 1 },
  ]);
  expect(await nodes('copy')).toMatchObject(await nodes('seed'));
});

test('the admin API copies', async () => {
  const { proxy, contents } = await withSeed('row', '1');
  const token = 'a token for the tests alone';
  const response = await fetch(`http://127.0.0.1:${(await proxy({ admin_token: token })).httpPort}/tenants`, {
    method: 'POST',
    headers: { authorization: `Bearer ${token}` },
    body: JSON.stringify({ name: 'copy', id: 2, from: 'seed' }),
  });
  expect(response.status, await response.text()).toBe(201);
  expect(await contents('copy')).toEqual(await contents('seed'));
});
