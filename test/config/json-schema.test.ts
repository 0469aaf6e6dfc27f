import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Ajv } from 'ajv';
import { expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { configJsonSchema } from '../../src/config/json-schema.js';
import { scratchFolder } from '../support/cli.js';
import { createDatabase } from '../support/postgres.js';

const PUBLISHED = resolve('config/partywall.schema.json');
const schema = configJsonSchema();
const validate = new Ajv({ allowUnionTypes: true }).compile(schema);
const errorsIn = (settings) => (validate(settings) ? [] : validate.errors);
const withBase = (yaml) => ({ databases: { main: { url: 'postgres://db' } }, logins: {}, ...parse(yaml) });

function expectValidInAnEditor(file) {
  const text = readFileSync(file, 'utf8');
  const [, link] = /^# yaml-language-server: \$schema=(.+)/.exec(text);
  expect(new URL(link, pathToFileURL(file)).href).toBe(pathToFileURL(PUBLISHED).href);
  expect(errorsIn(parse(text))).toEqual([]);
}

test('the published schema is current (vitest -u rewrites it)', () =>
  expect(`${JSON.stringify(schema, null, 2)}\n`).toMatchFileSnapshot(PUBLISHED));

test('every key has a description', () => {
  const undescribed = (node) =>
    node && typeof node === 'object'
      ? Object.keys(node.properties ?? {})
          .filter((key) => !node.properties[key].description)
          .concat(Object.values(node).flatMap(undescribed))
      : [];
  expect(undescribed(schema)).toEqual([]);
});

test.each(['config/partywall.example.yaml', 'config/compose/partywall.yaml'])('%s names it and fits it', (file) =>
  expectValidInAnEditor(file),
);

test('with only DATABASE_URL, init needs no flag, and its config names the schema and fits it', async () => {
  const { url, drop } = await createDatabase(`
    CREATE TABLE colours (name text);
    CREATE TABLE boats (id int PRIMARY KEY, tenant_id int); INSERT INTO boats VALUES (1, 1);
    CREATE TABLE sails (boat int REFERENCES boats)`);
  onTestFinished(drop);
  const file = join(scratchFolder(), 'partywall.yaml');
  const options = { cwd: dirname(file), env: { DATABASE_URL: url }, encoding: 'utf8' };
  expect(spawnSync(process.execPath, [resolve('dist/cli/main.js'), 'init'], options)).toMatchObject({ status: 0 });
  expectValidInAnEditor(file);
});

test.each([
  'hardened: true\nworkers: 4\nlisten: 6432',
  `hardened: "false"\nworkers: auto\nlog_level: \${LEVEL}`,
  'logins: { a: { password: 1234, tenant: 7, ddl: true, attributes: { ids: [1, 2] } } }',
  'tenants: { a: { id: "1" }, b: { id: 9007199254740993 }, c: }\ntables:',
  'timeouts: { statement: 30 s, transaction: false }\nlimits: { connections: off, queue_length: 5 }',
])('accepts %j', (yaml) => expect(errorsIn(withBase(yaml))).toEqual([]));

test.each(['tabels: {}', 'isolation: rows', 'tables: { a: public }', 'databases: { a: {} }', 'shared_schemas: a'])(
  'rejects %j',
  (yaml) => expect(errorsIn(withBase(yaml))).not.toEqual([]),
);
