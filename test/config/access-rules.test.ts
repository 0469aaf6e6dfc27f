import { expect, test } from 'vitest';
import { attributesFromClaims } from '../../src/auth/attributes.js';
import { parseConfig } from '../../src/config/load-config.js';

const ANN = { password: 'pw', tenant: 'bakery' };
const JWT = { secret: 's'.repeat(32) };
const load = (settings) =>
  parseConfig({ databases: { main: { url: 'postgres://127.0.0.1/db' } }, logins: { ann: ANN }, ...settings });

test('each form of a table rule is read', () => {
  const { rules, logins } = load({
    tables: {
      a: { through: 'x' },
      b: { through: ['x', 'y'] },
      c: { shared: true },
      d: { global: true, writers: ['ann'] },
    },
  });
  expect([...rules.tables.values()]).toEqual([
    { kind: 'through', columns: ['x'] },
    { kind: 'through', columns: ['x', 'y'] },
    { kind: 'column', column: 'tenant_id', shared: true },
    { kind: 'global', writers: ['ann'] },
  ]);
  expect(logins.get('ann').isWriter).toBe(true);
});

test.each([
  [{ tables: { a: { through: 'x', shared: true } } }, 'exactly one of'],
  [{ tables: { a: {} } }, 'exactly one of'],
  [{ tables: { a: { column: 'x', writers: ['ann'] } } }, 'needs global: true'],
  [{ tables: { a: { global: true, writers: ['anne'] } } }, 'there is no login "anne"'],
  [{ logins: { ann: { ...ANN, role: 'cook' } } }, 'there is no role "cook"'],
  [{ roles: { cook: {} }, logins: { ann: { ...ANN, role: 'cook', ddl: true } } }, 'cannot go with role'],
  [{ logins: { ann: { ...ANN, manage_tenants: true } } }, 'needs tenants, and'],
  [{ logins: { ann: { ...ANN, cross_tenant: true } } }, 'needs tenants: all'],
  [{ logins: { ann: { jwt: JWT, tenants: 'all', cross_tenant: true } } }, 'cannot go with jwt'],
  [{ logins: { ann: { ...ANN, attributes: { a: { b: 1 } } } } }, 'a single value, or a list'],
])('%j is refused', (settings, message) => expect(() => load(settings)).toThrow(message));

test('claims become attributes only when they can be held exactly', () => {
  const claims = { id: 7, list: ['a"b', 'NULL', 2], huge: 2 ** 60, map: {}, holed: [1, null], nul: 'a\0' };
  const attributes = Object.fromEntries([...Object.keys(claims), 'absent'].map((name) => [name, name]));
  const login = load({ logins: { web: { jwt: { ...JWT, attributes }, attributes: { fixed: [1] } } } }).logins.get(
    'web',
  );
  expect(Object.fromEntries(attributesFromClaims(login, claims))).toEqual({
    fixed: '{"1"}',
    id: '7',
    list: '{"a\\"b","NULL","2"}',
  });
});
