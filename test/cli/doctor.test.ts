import { expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { runCli, writeConfig } from '../support/cli.js';
import { createDatabase } from '../support/postgres.js';

async function openForDoctor(sql) {
  const database = await createDatabase(sql);
  onTestFinished(database.drop);
  const run = (settings = {}, ...args) =>
    runCli(['doctor', ...args, '--config', writeConfig({ databases: { main: { url: database.url } }, ...settings })]);
  const findings = async (settings = {}, ...args) => JSON.parse((await run(settings, '--json', ...args)).stdout);
  return { ...database, run, findings };
}

const headlines = (findings) => findings.map(({ severity, check, subject }) => `${severity} ${check}: ${subject}`);

const SOUND = 'CREATE TABLE cakes (id serial PRIMARY KEY, tenant_id int NOT NULL); CREATE INDEX ON cakes (tenant_id);';

test('a sound database has only a note, and exits 0', async () =>
  expect(await (await openForDoctor(SOUND)).run()).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('0 errors, 0 warnings, 1 note in 1 database'),
  }));

test('each gap is named', async () => {
  const { run, findings } = await openForDoctor(`${SOUND}
    CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS 'BEGIN RETURN NEW; END';
    CREATE FUNCTION weigh() RETURNS int LANGUAGE sql AS 'SELECT 1';
    CREATE FUNCTION "Glaze"() RETURNS int LANGUAGE sql AS 'SELECT 1';
    CREATE FUNCTION whisk() RETURNS int LANGUAGE sql AS 'SELECT 1';
    CREATE TABLE slices (tenant_id int, cake int REFERENCES cakes, grams int DEFAULT weigh() CHECK (grams >= weigh()));
    CREATE TRIGGER stamped BEFORE INSERT ON cakes FOR EACH ROW EXECUTE FUNCTION stamp();
    CREATE RULE kept AS ON DELETE TO slices DO INSTEAD NOTHING;
    CREATE TABLE recipes (body text); CREATE VIEW cookbook AS TABLE recipes;
    CREATE MATERIALIZED VIEW totals AS SELECT count(*) FROM cakes;
    CREATE TABLE flours (name text); CREATE SCHEMA tenant_deli; CREATE TABLE tenant_deli.own () INHERITS (flours);
    INSERT INTO cakes VALUES (1, 1); INSERT INTO slices VALUES (1, 1), (2, 1), (NULL, 1)`);
  const settings = {
    tables: { flours: 'global', totals: 'global', recipe: 'hidden' },
    functions: { trusted: ['weigh', 'glaze'] },
    tenants: { bakery: { id: 1 }, deli: { id: 'd' } },
  };
  const found = await findings(settings);
  expect(headlines(found)).toEqual(
    expect.arrayContaining([
      'error unfit-id: tenant deli',
      'error crossed-rows: table public.slices',
      'error inherits-global: table tenant_deli.own',
      'warning no-rule: table public.recipes',
      'warning refused-view: view public.cookbook',
      'warning global-tenant-data: materialized view public.totals',
      'warning ownerless-rows: table public.slices',
      'warning trigger: trigger stamped on public.cakes',
      'warning rule: rule kept on public.slices',
      'warning security-definer: function public.stamp()',
      'warning unmatched-name: recipe under tables',
      'note default: default grams on public.slices',
      'note check: check slices_grams_check on public.slices',
      'note unknown-ids: table public.slices',
      'note materialized-view: materialized view public.totals',
    ]),
  );
  const { status, stdout } = await run(settings, '--detail');
  expect(status).toBe(1);
  expect(stdout).toMatch(/1 row whose cake points at.*write Glaze.*cannot call public.whisk.*written by public.weigh/s);
});

test('the SQL of the fixes runs, and cures', async () => {
  const { owner, findings } = await openForDoctor(`${SOUND}
    CREATE TABLE "Odd (one" (tenant_id int, cake int REFERENCES cakes ON DELETE CASCADE, code text, slot int4range,
      next int REFERENCES cakes DEFERRABLE, UNIQUE (code) INCLUDE (tenant_id), EXCLUDE USING gist (slot WITH &&));
    CREATE UNIQUE INDEX "lower (code" ON "Odd (one" (lower(code)) WHERE code <> '';
    CREATE TABLE batches (tenant_id int NOT NULL, day date) PARTITION BY RANGE (day);
    CREATE TABLE batches_rest PARTITION OF batches DEFAULT; CREATE UNIQUE INDEX ON batches (day)`);
  const found = (await findings()).filter(({ fix }) => fix.sql);
  expect(new Set(found.map(({ check }) => check))).toEqual(
    new Set([
      'nullable-column',
      'unique-key',
      'exclusion-constraint',
      'cascading-key',
      'foreign-key',
      'unindexed-column',
    ]),
  );
  for (const { fix } of found) await owner.query(fix.sql);
  expect(headlines(await findings())).toEqual(['note surrogate-key: 1 surrogate key']);
});

test('many findings of a kind are one group, with the detail on request', async () => {
  const tables = Array.from({ length: 20 }, (_, n) => `CREATE TABLE t${n} (tenant_id int NOT NULL, code text UNIQUE);`);
  const { run } = await openForDoctor(
    `${SOUND} ${tables.join('')} CREATE RULE kept AS ON DELETE TO cakes DO INSTEAD NOTHING`,
  );
  const { stdout } = await run();
  expect(stdout.match(/^warning.*/gm)).toEqual(['warning: rule (1)', 'warning: unique-key (20)']);
  expect(stdout.split('\n').length).toBeLessThan(35);
  const detail = (await run({}, '--detail', 'unique-key')).stdout;
  expect(detail.match(/ADD CONSTRAINT/g)).toHaveLength(20);
  expect(detail).not.toContain('DROP RULE');
});

test('the script applies in one go, and leaves alone what the rows forbid or a person must decide', async () => {
  const { owner, run, findings } = await openForDoctor(`${SOUND}
    CREATE TABLE bakers (tenant_id int, login text PRIMARY KEY); CREATE VIEW crew AS SELECT login, tenant_id FROM bakers GROUP BY login;
    CREATE TABLE shifts (tenant_id int NOT NULL, baker text REFERENCES bakers, cake int REFERENCES cakes, next int REFERENCES cakes);
    CREATE TABLE flours (tenant_id int, name text PRIMARY KEY); INSERT INTO flours VALUES (NULL, 'rye');
    CREATE TABLE bags (tenant_id int NOT NULL, flour text REFERENCES flours); INSERT INTO bags VALUES (1, 'rye');
    CREATE TABLE slices (tenant_id int NOT NULL, cake int REFERENCES cakes); INSERT INTO cakes VALUES (1, 1); INSERT INTO slices VALUES (2, 1);
    CREATE TABLE labels (tenant_id text NOT NULL, cake int REFERENCES cakes);
    CREATE RULE kept AS ON DELETE TO cakes DO INSTEAD NOTHING`);
  const { status, stdout } = await run({}, '--sql');
  expect(status).toBe(0);
  const lines = stdout.trim().split('\n');
  expect(new Set(lines).size).toBe(lines.length);
  expect(stdout).not.toContain('CREATE INDEX ON "public"."bakers"');
  await owner.query(stdout);

  const left = (await findings()).filter(({ severity }) => severity !== 'note');
  expect(headlines(left)).toEqual([
    'error crossed-rows: table public.slices',
    'warning rule: rule kept on public.cakes',
    'warning ownerless-rows: table public.flours',
    'warning nullable-column: column public.flours.tenant_id',
    'warning unique-key: unique key flours_pkey on public.flours',
    'warning foreign-key: foreign key bags_flour_fkey on public.bags',
    'warning foreign-key: foreign key labels_cake_fkey on public.labels',
    'warning foreign-key: foreign key slices_cake_fkey on public.slices',
  ]);
  const offered = parse(left[2].fix.config);
  expect(headlines(await findings(offered)).join()).not.toMatch(/ownerless|nullable/);
  expect((await run(offered, '--sql')).stdout).not.toContain('BEGIN');
});

test("the script mends a function's upserts on the keys that it widens, and no others", async () => {
  const { owner, run } = await openForDoctor(`
    CREATE TABLE bakers (id serial PRIMARY KEY, tenant_id int NOT NULL, login text UNIQUE);
    CREATE FUNCTION hire(tenant int) RETURNS void LANGUAGE plpgsql AS $$BEGIN
      INSERT INTO bakers (tenant_id, login) VALUES (tenant, 'ann') ON CONFLICT (login) DO NOTHING;
      INSERT INTO bakers VALUES (1, tenant, 'bo') ON CONFLICT (id) DO NOTHING; END$$`);
  await owner.query((await run({}, '--sql')).stdout);
  await owner.query('SELECT hire(1), hire(1), hire(2)');
  expect((await owner.query('SELECT login FROM bakers')).rows).toEqual([{ login: 'ann' }, { login: 'ann' }]);
});

test('forced policies are named, and functions that need more than harden grants', async () => {
  const { findings } = await openForDoctor(`${SOUND}
    CREATE TABLE ovens (tenant_id int NOT NULL); CREATE POLICY mine ON ovens USING (false);
    ALTER TABLE ovens ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
    CREATE TABLE flours (name text); CREATE TABLE "Diary" (line text); CREATE VIEW menu AS TABLE cakes;
    CREATE FUNCTION jot() RETURNS void LANGUAGE sql AS 'INSERT INTO public."Diary" (line) VALUES (1)';
    CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM jot(); RETURN NEW; END';
    CREATE TRIGGER stamped BEFORE INSERT ON cakes FOR EACH ROW EXECUTE FUNCTION stamp();
    CREATE FUNCTION offer() RETURNS bigint RETURN (SELECT count(*) FROM menu);
    CREATE FUNCTION mill() RETURNS void LANGUAGE sql AS 'DELETE FROM flours';
    CREATE FUNCTION sift() RETURNS bigint LANGUAGE sql AS 'SELECT count(*) AS menu FROM flours JOIN cakes ON true -- FROM menu'`);
  const found = await findings({
    tables: { flours: 'global', Diary: 'hidden' },
    functions: { trusted: ['offer', 'mill', 'sift'] },
  });
  const problems = (kind) => found.filter(({ check }) => check === kind).map((it) => `${it.subject}: ${it.problem}`);
  expect(problems('forced-policy')).toEqual([expect.stringMatching(/public.ovens.*pass mine/)]);
  expect(problems('broken-by-harden')).toEqual([
    expect.stringMatching(/mill.*writes public.flours/),
    expect.stringMatching(/offer.*reads public.menu/),
    expect.stringMatching(/stamp.*writes public.Diary/),
  ]);
});

test('a table that cannot be read in time is a finding', async () => {
  const { owner, findings } = await openForDoctor('CREATE TABLE cakes (tenant_id int)');
  await owner.query('BEGIN; LOCK cakes');
  expect(headlines(await findings({}, '--timeout', '0.1'))).toContain('warning not-scanned: table public.cakes');
});

test('every database is examined, even after one that is down', async () => {
  const { superuserUrl, run, findings } = await openForDoctor(SOUND);
  const databases = { down: { url: 'postgres://127.0.0.1:1/none' }, main: { url: superuserUrl } };
  const found = (await findings({ databases, hardened: true })).map(({ database, check }) => `${database} ${check}`);
  expect(found).toEqual(expect.arrayContaining(['down unreachable', 'main superuser', 'main not-hardened']));
  expect(await run({ databases }, '--sql')).toMatchObject({ status: 1, stderr: expect.stringContaining('down, main') });
  expect(await run({ databases }, '--sql', 'down')).toMatchObject({ status: 1, stdout: '' });
});
