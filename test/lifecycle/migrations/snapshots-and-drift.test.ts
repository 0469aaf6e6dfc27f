import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { connectTo, locate } from '../../../src/lifecycle/location.js';
import { findDrift } from '../../../src/lifecycle/migrations/drift.js';
import { makeSnapshot } from '../../../src/lifecycle/migrations/make-snapshot.js';
import { provision } from '../../../src/lifecycle/provision/provision.js';
import { migrating, sqlFile } from '../../support/migrating.js';

const BORN = sqlFile('CREATE TABLE born AS SELECT gen_random_uuid()::text AS seed; CREATE VIEW v AS TABLE born;');
const SCRATCH = "SELECT nspname FROM pg_namespace WHERE nspname LIKE 'partywall_scratch%'";

async function provisionSchema(config, name) {
  const place = locate(config.tenants.get(name), config);
  const client = await connectTo(place.endpoint, place.database, place.searchPath);
  const warnings = [];
  await client.query(`CREATE SCHEMA ${place.schema}`);
  await provision({ client }, place, config, (message) => warnings.push(message)).finally(() => client.end());
  return warnings;
}

test('a snapshot is used until a file that it covers changes', async () => {
  const { config, write, column, folder } = await migrating({ 'tenant/1_born.sql': BORN });
  await makeSnapshot(config);
  write('tenant/2_more.sql', sqlFile('ALTER TABLE born ADD n int DEFAULT 2;'));
  expect(await provisionSchema(config, 'ash')).toEqual([]);
  const [seed, later] = await column('TABLE tenant_ash.born');
  expect(readFileSync(`${folder}/snapshot.json`, 'utf8')).toContain(seed);
  expect(later).toBe(2);
  expect(await findDrift(config, { tenant: 'ash' })).toEqual([{ kind: 'tenant', name: 'ash', differences: [] }]);

  write('tenant/1_born.sql', `-- edited\n${BORN}`);
  expect(await provisionSchema(config, 'elm')).toEqual([expect.stringContaining('1_born.sql was changed')]);
  expect(await column('TABLE tenant_elm.born')).toEqual([expect.not.stringContaining(seed), 2]);
  expect(await column(SCRATCH)).toEqual([]);
});

test.each(['INSERT INTO public.log VALUES (1);', 'DO $$ BEGIN INSERT INTO public.log VALUES (1); END $$;'])(
  'a replay leaves shared tables alone: %s',
  async (sql) => {
    const { config, up, column } = await migrating({
      'shared/1_log.sql': sqlFile('CREATE TABLE log (n int);'),
      'tenant/1_a.sql': sqlFile(sql),
    });
    await up();
    await expect(makeSnapshot(config)).rejects.toThrow('cannot capture a change to public.log');
    expect((await findDrift(config, {})).map(({ error }) => error)).toEqual([undefined, undefined]);
    expect(await column('TABLE log')).toEqual([1, 1]);
    expect(await column(SCRATCH)).toEqual([]);
  },
);

test('drift is a change by hand, not being behind', async () => {
  const { config, up, write, column } = await migrating({ 'tenant/1_born.sql': BORN });
  await up();
  write('tenant/2_more.sql', sqlFile('CREATE TABLE more ();'));
  await up({ tenant: 'elm' });
  await column('ALTER TABLE tenant_elm.more ADD stray int');
  expect(await findDrift(config, {})).toEqual([
    { kind: 'tenant', name: 'ash', differences: [] },
    { kind: 'tenant', name: 'elm', differences: [expect.stringContaining('stray')] },
  ]);
});

test('a database tenant gets its database, both folders, and is compared too', async () => {
  const name = `t${randomBytes(6).toString('hex')}`;
  const { config, up, column } = await migrating(
    {
      'shared/1_a.sql': sqlFile('CREATE EXTENSION citext; CREATE TABLE a ();'),
      'tenant/1_b.sql': sqlFile('ALTER TABLE a ADD n int;'),
    },
    { tenants: { [name]: { isolation: 'database' } } },
  );
  onTestFinished(async () => void (await column(`DROP DATABASE IF EXISTS tenant_${name}`)));
  expect((await up()).at(-1)).toEqual({ kind: 'tenant', name, files: ['shared/1_a', 'tenant/1_b'] });
  const { endpoint, searchPath } = locate(config.tenants.get(name), config);
  const client = await connectTo(endpoint, `tenant_${name}`, searchPath);
  await client.query('ALTER TABLE a ADD stray int').finally(() => client.end());
  expect(await findDrift(config, {})).toEqual([
    { kind: 'tenant', name, differences: [expect.stringContaining('stray')] },
  ]);
});
