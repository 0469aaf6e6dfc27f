import { expect, test } from 'vitest';
import { ownerOf, placementOf, searchPathOf, tenancyOf } from '../../src/tenants/placement.js';

const config = { rules: { schemaPrefix: 'tenant_' } };
const placed = (isolation, changes = {}) =>
  placementOf({ name: 'fern', id: '7', isolation, database: 'main', ...changes }, config);

test.each([
  ['row', { kind: 'row' }, ['public']],
  ['schema', { kind: 'schema', schema: 'tenant_fern' }, ['tenant_fern', 'public']],
  ['database', { kind: 'database', database: 'tenant_fern' }, ['public']],
])('where a %s tenant lives', (isolation, expected, path) => {
  expect(placed(isolation)).toEqual({ server: 'main', id: '7', ...expected });
  expect(searchPathOf(placed(isolation), ['public'])).toEqual(path);
});

test('a database keeps the name that the registry has for it', () => {
  expect(placed('database', { ownDatabase: 'old_fern' })).toHaveProperty('database', 'old_fern');
});

test('plans can tell a row tenant from none, but not from another', () => {
  expect(tenancyOf(placed('row'))).toEqual(tenancyOf(placed('row', { name: 'moss', id: '8', database: 'other' })));
  expect(tenancyOf(placed('row')).hasId).toBe(true);
  expect(tenancyOf(undefined).hasId).toBe(false);
});

test("only a name with the prefix is a tenant's own", () => {
  expect(ownerOf('tenant_fern', config)).toBe('fern');
  expect(ownerOf('public', config)).toBeUndefined();
});
