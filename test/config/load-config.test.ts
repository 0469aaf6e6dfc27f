import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { ConfigError } from '../../src/config/config-error.js';
import { loadConfig, parseConfig } from '../../src/config/load-config.js';

const folder = mkdtempSync(join(tmpdir(), 'config-'));
const file = join(folder, 'p.yaml');
afterAll(() => rmSync(folder, { recursive: true }));

const BASE = {
  databases: '{ main: { url: "postgres://db/shop" } }',
  tenants: '{ a: { id: 1 } }',
  logins: '{ a: { password: pw, tenant: a } }',
};

function loadBytes(bytes, environment = {}) {
  writeFileSync(file, bytes);
  return loadConfig(file, environment);
}

/** Loads `yaml`, followed by the required sections that it lacks. */
function load(yaml, environment) {
  const missing = Object.entries(BASE).filter(([key]) => !new RegExp(`^${key}:`, 'm').test(yaml));
  return loadBytes([yaml, ...missing.map((entry) => entry.join(': '))].join('\n'), environment);
}

function errorOf(yaml) {
  try {
    load(yaml);
  } catch (error) {
    expect(error).toBeInstanceOf(ConfigError);
    return error.message.replaceAll(file, 'p.yaml');
  }
  throw new Error('the config was accepted');
}

describe('the example', () => {
  const example = readFileSync('config/partywall.example.yaml', 'utf8');
  const environment = {
    DATABASE_URL: 'postgresql://owner@db/shop',
    BAKERY_PASSWORD: 'a',
    FLORIST_PASSWORD: 'b',
    BOOKSHOP_PASSWORD: 'c',
  };

  test('loads', () => {
    const { tenants, rules, logins } = loadBytes(example, environment);
    expect(tenants.get('bookshop')).toMatchObject({ isolation: 'schema', database: 'main' });
    expect(tenants.get('bookshop').timeouts).toStrictEqual({ statement: 5000 });
    expect(rules.tables.get('shops')).toEqual({ kind: 'column', column: 'id' });
    expect(logins.get('florist')).toMatchObject({ password: 'b', access: { kind: 'bound', tenant: 'florist' } });
  });

  test.each([
    ['a byte-order mark', `\uFEFF${example}`],
    ['CRLF', example.replaceAll('\n', '\r\n')],
    ['UTF-16', Buffer.from(`\uFEFF${example}`, 'utf16le')],
    ['big-endian UTF-16 with no mark', Buffer.from(example, 'utf16le').swap16()],
  ])('means the same with %s', (_, bytes) =>
    expect(loadBytes(bytes, environment)).toEqual(loadBytes(example, environment)),
  );
});

describe('values', () => {
  test('have defaults, also under an empty heading', () =>
    expect(load('timeouts:\ntables:')).toMatchObject({
      listen: { host: '127.0.0.1', port: 6432 },
      timeouts: { statement: 30_000, statementMax: undefined, idleInTransaction: 60_000, login: 10_000 },
      limits: { statementSize: 16 * 2 ** 20, messageSize: 256 * 2 ** 20 },
      rules: { tenantColumn: 'tenant_id', schemaPrefix: 'tenant_', sharedSchemas: ['public'] },
    }));

  test.each([
    ['30 s', 30_000],
    ['30000ms', 30_000],
    ['1.5 Minutes', 90_000],
    ['off', Infinity],
  ])('the time %s is %d ms', (text, ms) =>
    expect(load(`timeouts: { statement: ${text} }`).timeouts.statement).toBe(ms),
  );

  test.each(['007', '1e3', '1.50', 'true', '9007199254740993'])('%s stays as written', (text) => {
    const config = load(`tenants: { ${text}: { id: ${text} } }\nlogins: { a: { password: ${text}, tenant: ${text} } }`);
    expect([config.tenants.get(text).id, config.logins.get('a').password]).toEqual([text, text]);
  });

  test.each(['9007199254740993', '"9007199254740993"'])('JSON keeps the id %s and a numeric password', (id) => {
    const { tenants, logins, databases } = loadBytes(`{
\t"databases": {"main": {"url": "postgresql://db/shop"}},
\t"tenants": {"a": {"id": ${id}}},
\t"logins": {"a": {"password":12345678901234567890,"tenant":"a"}}\n}`);
    expect(tenants.get('a').id).toBe('9007199254740993');
    expect(logins.get('a').password).toBe('12345678901234567890');
    expect(databases.get('main').url).toBe('postgresql://db/shop');
  });

  test('the first database is the default even when names are numbers', () =>
    expect(
      load('databases: { 2: { url: "postgres://b" }, 1: { url: "postgres://a" } }').tenants.get('a').database,
    ).toBe('2'));

  test('__proto__ is a name like any other', () =>
    expect([...load('tenants: { a: { id: 1 }, __proto__: { id: 2 } }').tenants.keys()]).toEqual(['a', '__proto__']));

  test('anchors and merges work', () =>
    expect(load('logins: { a: &a { password: pw, tenant: a }, b: { <<: *a } }').logins.get('b').password).toBe('pw'));

  test('a variable cannot add structure, and is not expanded twice', () => {
    const SECRET = `x", tenants: all, y: "\${HOME}$&`;
    const { logins } = load(`logins: { a: { password: "\${SECRET}$\${KEPT}", tenant: a } }`, { SECRET });
    expect(logins.get('a')).toMatchObject({ password: `${SECRET}\${KEPT}`, access: { kind: 'bound' } });
  });

  test('a plain object cannot give an id that has lost digits', () =>
    expect(() => parseConfig({ databases: {}, logins: {}, tenants: { a: { id: 2 ** 53 } } })).toThrow(
      'tenants.a.id: is too large',
    ));
});

describe('a mistake is named', () => {
  test('with its file, line, key and nearest valid key', () =>
    expect(errorOf('databases:\n  main:\n    url: postgres://db\n    poolsize: 3')).toBe(
      'p.yaml:4: databases.main.poolsize: unknown key; the nearest valid key is "pool_size"',
    ));

  test.each([
    ['tables: { t: { colum: id } }', 'tables.t.colum: unknown key; the nearest valid key is "column"'],
    ['tables: { t: shared }', 'tables.t: must be global, hidden or a map'],
    ['tables: { a.b.c: global }', 'tables.a.b.c: must be name or schema.name'],
    ['tables:\n  t: global\n  t: hidden', 'p.yaml:3: tables.t: is given twice'],
    ['timeouts: { statement: 30 }', 'timeouts.statement: must be a time with its unit'],
    ['timeouts: { statement: 30d }', 'from 1ms to 24d'],
    ['limits: { message_size: 2GB }', 'limits.message_size: must be a size up to 1GB'],
    ['listen: 127.0.0.1:70000', 'listen: must be host:port'],
    ['listen: 9187', 'http: is the same address as listen'],
    [`\nlisten: \${WHERE}`, 'p.yaml:2: listen: the environment variable WHERE is not set'],
    [`listen: \${WHERE:-6432}`, 'a variable cannot have a default'],
    [`databases: { main: { url: \${URL} } }`, 'a variable needs quotes'],
    ['tables:\n\tt: global', 'p.yaml:2: not valid YAML: indent with spaces'],
    ['listen:\u00a06432', 'p.yaml:1: not valid YAML: the line has a no-break'],
    ['databases:', 'databases: needs a value'],
    ['databases: {}', 'needs at least one database'],
    ['schema_prefix: ""', 'schema_prefix: cannot be empty'],
    ['schema_prefix: pub', 'schema_prefix: would make a reserved schema'],
    ['shared_schemas:\n  - public\n  - tenant_x', 'p.yaml:3: shared_schemas.1: "tenant_x" starts with'],
    ['shared_schemas: [pg_temp]', 'cannot be a shared schema'],
    ['tenants: { a: }', 'tenants.a: a row tenant needs an id'],
    ['tenants: { a: { id: 1, database: mian } }', 'no database "mian" under databases; the nearest is "main"'],
    ['tenants: { a: { id: 1 }, pg_x: { id: 2 } }', 'tenants.pg_x: the name is reserved'],
    [`tenants: { a: { id: 1 }, ${'é'.repeat(29)}: { id: 2 } }`, 'it has 65 bytes'],
    ['logins: { x: { password: pw, tenant: a, tenants: all } }', 'needs either tenant or tenants'],
    ['logins: { x: { password: "", tenant: a } }', 'logins.x.password: cannot be empty'],
  ])('%j', (yaml, message) => expect(errorOf(yaml)).toContain(message));

  test.each([
    ['1', '"01"'],
    ['16', '0x10'],
    ['1000', '" +1_000"'],
    ['a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11', '"{A0EEBC999C0B4EF8BB6D6BB9BD380A11}"'],
  ])('when two tenants have the ids %s and %s', (a, b) =>
    expect(errorOf(`tenants: { a: { id: ${a} }, b: { id: ${b} } }`)).toContain('tenants.b.id: is the same id as'),
  );

  test('when the file is in a legacy code page', () =>
    expect(() => loadBytes(Buffer.from('\n# café', 'latin1'))).toThrow('p.yaml:2: the text is not UTF-8'));

  test.each([
    'databases: { main: { url: "mysql://u:hunter2@db" } }',
    'databases: { main: { url: "postgres://u:1#hunter2@db" } }',
    'databases: { main: "postgres://u:hunter2@db" }',
    'databases: { postgres://u:hunter2@db }',
    'tenants: { a: { id: 1, database: "postgres://u:hunter2@db" } }',
    'logins: { a: { password:hunter2, tenant: a } }',
    'logins: { a: { password: x,hunter2, tenant: a } }',
    'logins: { a: { password: *hunter2, tenant: a } }',
    'logins: { a: { password: !hunter2 x, tenant: a } }',
    'logins: { a: { password: "hunter2, tenant: a } }',
    'logins: { a: { password: SCRAM-SHA-256$hunter2, tenant: a } }',
    'logins:\n  a:\n    password: |hunter2',
  ])('without its secret: %j', (yaml) => expect(errorOf(yaml)).not.toContain('hunter2'));
});

test('by default each worker has memory for a message of the largest size', () => {
  const logins = { app: { password: 'pw', tenants: 'all' } };
  const settings = { databases: { main: { url: 'postgres://localhost/shop' } }, logins, workers: 3 };
  expect(parseConfig(settings).limits.memory).toBe(3 * 2 ** 30);
  expect(parseConfig({ ...settings, limits: { message_size: '1GB' } }).limits.memory).toBe(12 * 2 ** 30);
});
