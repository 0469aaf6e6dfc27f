import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { databaseUrl } from '../../src/config/values.js';
import { parseEndpoint } from '../../src/wire/endpoint.js';
import { passwordFor } from '../../src/wire/password-file.js';
import { unknownParameters } from '../../src/wire/url-parameters.js';
import { scratchFolder } from '../support/cli.js';

afterEach(() => vi.unstubAllEnvs());

function read(url, variables = {}) {
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
  return parseEndpoint(databaseUrl.parse(`postgres://${url}`));
}

test.each([
  ['a', {}, 'a:5432'],
  ['u@a:1,b,[::1]:3/db', { PGPORT: '9' }, 'a:1 b:5432 ::1:3'],
  ['a,b/db?port=7', {}, 'a:7 b:7'],
  ['z:9/db?host=a,b&port=1,2', {}, 'a:1 b:2'],
  ['u@:7', {}, 'localhost:7'],
  ['u@%2Frun%2Fa,%2Frun%2Fb/db', {}, '/run/a:5432 /run/b:5432'],
  ['u@/db?host=/run/a', {}, '/run/a:5432'],
  ['', { PGHOST: 'a,b', PGPORT: '1,2' }, 'a:1 b:2'],
  ['a,b?hostaddr=127.0.0.2,', {}, '127.0.0.2:5432 b:5432'],
])('%s with %j dials %s', (url, variables, places) => {
  expect(
    read(url, variables)
      .hosts.map(({ address, port }) => `${address}:${port}`)
      .join(' '),
  ).toBe(places);
});

test.each([
  ['u:p%40:@ss@a/d%2Fb', {}, { user: 'u', password: 'p@:@ss', database: 'd/b' }],
  ['u:100%@a/db\n', {}, { password: '100%', database: 'db' }],
  ['u:p@a/db?user=v&password=a+b=&dbname=other', {}, { user: 'v', password: 'a+b=', database: 'other' }],
  ['a', { PGUSER: 'u', PGPASSWORD: 'p', PGDATABASE: 'db' }, { user: 'u', password: 'p', database: 'db' }],
  ['v:q@a/own', { PGUSER: 'u', PGPASSWORD: 'p', PGDATABASE: 'db' }, { user: 'v', password: 'q', database: 'own' }],
  ['u@a', {}, { database: 'u', sslMode: 'prefer', connectTimeoutMs: undefined }],
  ['a?options=-c+a%3D1', {}, { parameters: { options: '-c a=1' } }],
  ['a?options=-c%20timezone%3DEtc/GMT+3', {}, { parameters: { options: '-c timezone=Etc/GMT+3' } }],
  ['a', { PGSSLMODE: 'require', PGCONNECT_TIMEOUT: '3' }, { sslMode: 'require', connectTimeoutMs: 3000 }],
  ['a?sslmode=disable', { PGSSLMODE: 'require' }, { sslMode: 'disable' }],
  ['a', { PGREQUIRESSL: '1' }, { sslMode: 'require' }],
  ['a?requiressl=1', {}, { sslMode: 'require' }],
  ['a?ssl=true', {}, { sslMode: 'verify-full' }],
  ['a?sslmode=require&ssl=true', {}, { sslMode: 'require' }],
  ['a?sslrootcert=system&sslmode=require', {}, { sslMode: 'verify-full' }],
  ['a?require_auth=md5,none', {}, { authMethods: ['none', 'md5'] }],
])('%j with %j means %j', (url, variables, meaning) => expect(read(url, variables)).toMatchObject(meaning));

test.each([
  ['a?sslmode=hunter2', {}, 'sslmode'],
  ['a?sslmode=', {}, 'sslmode'],
  ['a?ssl=hunter2', {}, 'sslmode'],
  ['a', { PGSSLMODE: 'hunter2' }, 'PGSSLMODE'],
  ['a?gssencmode=require', {}, 'gssencmode'],
  ['a', { PGGSSENCMODE: 'require' }, 'PGGSSENCMODE'],
  ['%2Frun?requirepeer=hunter2', {}, 'requirepeer'],
  ['a?service=hunter2', {}, 'service'],
  ['a?require_auth=md5,!none', {}, 'require_auth'],
  ['a?sslnegotiation=direct&sslmode=prefer', {}, 'sslnegotiation'],
  ['a?hostaddr=hunter2', {}, 'numeric'],
  ['a,b?hostaddr=127.0.0.1', {}, 'one length'],
  ['a,b,c?port=1,2', {}, 'one for each host'],
  ['a:70000', {}, '65535'],
  ['a?connect_timeout=5s', {}, 'connect_timeout'],
  ['u%00options%00x@a', {}, '%00'],
])('%s with %j is refused, without the value', (url, variables, cause) => {
  expect(() => read(url, variables)).toThrow(cause);
  expect(() => read(url, variables)).not.toThrow('hunter2');
});

test('a service ranks between the URL and the variables', () => {
  const file = join(scratchFolder(), 'services');
  writeFileSync(file, '[other]\nport=1\n[shop]\n# note\nuser=u\ndbname=db\nsslmode=require\n[last]\nport=2\n');
  const variables = { PGSERVICEFILE: file, PGSERVICE: 'shop', PGSSLMODE: 'disable', PGPORT: '3' };
  expect(read('v@a', variables)).toMatchObject({ user: 'v', database: 'db', sslMode: 'require', hosts: [{ port: 3 }] });
});

test('the password file is matched by host, port, database and user, unless others can read it', () => {
  const file = join(scratchFolder(), 'passwords');
  const lines = [
    '#a:*:*:*:no',
    'a:1:db:u:first\r',
    'a:*:*:u:p\\:\\\\:rest',
    '\\:\\:1:*:*:*:six',
    'localhost:*:*:*:near',
  ];
  writeFileSync(file, lines.join('\n'), { mode: 0o600 });
  const found = (url, login = {}) => {
    const endpoint = { ...read(url, { PGPASSFILE: file }), ...login };
    return passwordFor(endpoint, endpoint.hosts[0]);
  };
  const urls = ['u@a:1/db', 'u@a:2/db', 'u@[::1]', 'u@%2Ftmp', 'u@a:1/db?hostaddr=127.0.0.1', 'u:own@a'];
  expect(urls.map((url) => found(url))).toEqual(['first', 'p:\\', 'six', 'near', 'first', 'own']);
  expect(found('u@a:1/db', { database: 'tenant' })).toBe('p:\\');
  expect(() => found('v@a')).toThrow('has none');
  chmodSync(file, 0o640);
  expect(() => found('u@a')).toThrow('0600');
});

test('a warning names an unknown parameter, and nothing that could be a secret', () => {
  expect(unknownParameters('postgres://a?schema=hunter2&application_name=x&password=a&hunter2&sslmode=allow')).toEqual([
    'the parameter "schema" is not known, and has no effect',
    'a malformed parameter is not known, and has no effect',
  ]);
});

test.each(['sslMode=require', 'ssl-mode=require', 'channelBinding=require'])('%s is refused, not passed over', (pair) =>
  expect(() => parseEndpoint(`postgres://a/b?${pair}`)).toThrow('must be spelt'),
);
