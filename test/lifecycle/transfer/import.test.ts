import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { exportTenant } from '../../../src/lifecycle/transfer/export-tenant.js';
import { importTenant } from '../../../src/lifecycle/transfer/import-tenant.js';
import { holdings, NOTHING, openTwoDatabases } from '../../support/two-databases.js';

async function exported(isolation: string, id?: string) {
  const twoDatabases = await openTwoDatabases();
  const { config, registry, file, east } = twoDatabases;
  await twoDatabases.create('blue', isolation, id);
  await twoDatabases.create('other', 'row', '9');
  await exportTenant(config, registry, 'blue', file);
  const importCopy = (options = {}) =>
    importTenant(config, registry, 'copy', file, { database: 'east', id: id && '2', ...options });
  return {
    ...twoDatabases,
    importCopy,
    async expectRefused(reason: RegExp, options = {}) {
      const before = await holdings(east);
      await expect(importCopy(options)).rejects.toThrow(reason);
      expect(await registry.find('copy')).toBeUndefined();
      expect(await holdings(east)).toEqual(before);
    },
  };
}

/** Changes the file, and gives it the right checksum. */
function rewrite(file: string, from: string, to: string) {
  const body = readFileSync(file, 'utf8')
    .replace(/end \w+\n$/, '')
    .replace(from, to);
  writeFileSync(file, `${body}end ${createHash('sha256').update(body).digest('hex')}\n`);
}

test.each([
  ['row', '1'],
  ['schema', '1'],
  ['schema', undefined],
  ['database', undefined],
])('a %s tenant with the id %s comes back the same, and goes on counting', async (isolation, id) => {
  const { importCopy, contents, connect, registry, file } = await exported(isolation, id);
  expect(statSync(file).mode & 0o777).toBe(0o600);
  await importCopy();
  expect(await contents('copy')).toEqual(await contents('blue'));
  expect(await registry.find('copy')).toMatchObject({ isolation, database: 'east', metadata: { plan: 'gold' } });

  const copy = await connect('copy');
  if (isolation !== 'row') {
    await copy.query("INSERT INTO letters (body) VALUES ('new')");
    expect((await copy.query('SELECT max(letter) FROM postings')).rows).toEqual([{ max: 3 }]);
  }
  if (id) {
    await copy.query(
      "INSERT INTO teams (tenant_id) VALUES (2); INSERT INTO players (tenant_id, name) VALUES (2, 'bo')",
    );
    expect((await copy.query('SELECT what FROM events ORDER BY 1')).rows).toEqual([{ what: 'ann' }, { what: 'bo' }]);
  }
});

test('a table of many frames comes back whole', async () => {
  const { importCopy, connect, config, registry, file } = await exported('schema');
  await (await connect('blue')).query(
    'CREATE TABLE big AS SELECT repeat(md5(n::text), n * 30) FROM generate_series(1, 100) n',
  );
  await exportTenant(config, registry, 'blue', file);
  await importCopy();
  const sum = async (name) =>
    (await (await connect(name)).query("SELECT md5(string_agg(repeat, ',' ORDER BY repeat)) FROM big")).rows;
  expect(await sum('copy')).toEqual(await sum('blue'));
});

test('a file that is cut short, altered or of another version changes nothing', async () => {
  const { file, expectRefused } = await exported('schema', '1');
  const whole = readFileSync(file, 'utf8');
  for (const length of [0, 10, 200, whole.indexOf('reds'), whole.lastIndexOf('end '), whole.length - 1]) {
    writeFileSync(file, whole.slice(0, length));
    await expectRefused(/cut short/);
  }
  for (const [text, reason] of [
    [whole.replace('reds', 'rods'), /checksum/],
    [whole + whole, /more after its end/],
    [whole.replace('export 1', 'export 2'), /format version "2"/],
    ['SELECT 1;\n', /not a partywall export/],
  ]) {
    writeFileSync(file, text);
    await expectRefused(reason);
  }
});

test('an id or a key that collides changes nothing', async () => {
  const { east, expectRefused } = await exported('schema', '1');
  await expectRefused(/\bid\b/, { id: undefined });
  await east.owner.query('INSERT INTO teams VALUES (1, 7)');
  await expectRefused(/collides with one in public.teams/);
  await expectRefused(/\b7\b/, { id: '7' });
});

test("another tenant's row in the file is refused, as is a value that Postgres cannot read", async () => {
  const { file, east, expectRefused } = await exported('row', '1');
  rewrite(file, '1\t1\t1\treds', '1\t2\t1\treds');
  await expectRefused(/public.teams that are not this tenant's/);
  rewrite(file, '1\t2\t1\treds', 'x\t1\t1\treds');
  await expectRefused(/invalid input syntax/);
  expect(await holdings(east)).toEqual(NOTHING);
});

test('a failed export leaves the earlier file as it was', async () => {
  const { config, registry, file } = await exported('row', '1');
  const before = readFileSync(file);
  await expect(exportTenant(config, registry, 'nobody', file)).rejects.toThrow('no tenant "nobody"');
  expect(readFileSync(file)).toEqual(before);
  expect(readdirSync(dirname(file))).toEqual(['tenant.export']);
});
