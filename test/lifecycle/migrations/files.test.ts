import { expect, test } from 'vitest';
import { newMigration } from '../../../src/lifecycle/migrations/new-file.js';
import { readMigrations } from '../../../src/lifecycle/provision/files.js';
import { migrationsFolder, sqlFile } from '../../support/migrating.js';

const read = (files) => readMigrations(migrationsFolder(files).folder).tenant;
const TEXT = sqlFile("SELECT 'é';", 'SELECT 2;', 'transaction:false');

test.each([
  ['a byte-order mark', `\uFEFF${TEXT}`],
  ['CRLF', TEXT.replaceAll('\n', '\r\n')],
  ['UTF-16', Buffer.from(`\uFEFF${TEXT}`, 'utf16le')],
])('a file with %s is the same migration', (_, content) => {
  const [plain, other] = read({ 'tenant/1_a.sql': TEXT, 'tenant/2_a.sql': content });
  expect(other).toMatchObject({ checksum: plain.checksum, up: [{ sql: plain.up[0].sql, transaction: false }] });
});

test.each(["'\n-- migrate:down\n'", '$é$\n-- migrate:down\n$é$', '1 /*\n-- migrate:down\n*/'])(
  'a marker inside %j is text',
  (value) => expect(read({ 'tenant/1_a.sql': sqlFile(`SELECT ${value};`) })[0].up[0].sql).toContain(value),
);

test.each([
  [{ 'tenant/1_a.sql': 'SELECT 1;' }, 'must begin with a line "-- migrate:up"'],
  [{ 'tenant/1_a.sql': '-- migrate:up\nSELECT 1;' }, 'no line "-- migrate:down"'],
  [{ 'tenant/1_a.sql': `SELECT 1;\n${TEXT}` }, 'SQL before'],
  [{ 'tenant/1_a.sql': `${TEXT}-- migrate:down` }, '1_a.sql:5: a second "-- migrate:down"'],
  [{ 'tenant/1_a.sql': `${TEXT}-- migrate:up` }, 'no line "-- migrate:down"'],
  [{ 'tenant/1_a.sql': sqlFile('', '', 'transaction:no') }, 'unknown option'],
  [{ 'tenant/1_a.sql': TEXT, 'tenant/01_b.sql': TEXT }, 'is also that of'],
  [{ 'shared/a.sql': TEXT }, 'TIMESTAMP_name.sql'],
])('bad files are named: %#', (files, message) => expect(() => read(files)).toThrow(message));

test('files are in the order of their numbers, and new ones come last', () => {
  const { folder } = migrationsFolder({ 'tenant/10_b.sql': TEXT, 'tenant/9_a.sql': TEXT });
  for (const name of ['z z', 'c']) newMigration(folder, 'tenant', name);
  expect(readMigrations(folder).tenant.map(({ name }) => name.replace(/^\d+_/, ''))).toEqual(['a', 'b', 'z_z', 'c']);
  expect(() => newMigration(folder, 'tenant', '../x')).toThrow('letters');
});
