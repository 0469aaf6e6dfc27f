import { expect, test } from 'vitest';
import { readCatalog } from '../../../src/catalog/read-catalog.js';
import { parseConfig } from '../../../src/config/load-config.js';
import { respell } from '../../../src/isolation/names/respell.js';
import { createDatabase } from '../../support/postgres.js';

test('a name in another case finds its object, and a guess never opens rows of tenants', async () => {
  const { url, owner, drop } = await createDatabase(`
    CREATE TABLE secrets (tenant_id int); CREATE TABLE goods (tenant_id int); CREATE TABLE "Unit" ();
    CREATE TABLE twin (); CREATE TABLE "Twin" (); CREATE TABLE pair (); CREATE TABLE "Pair" ();
    CREATE FUNCTION slug() RETURNS int LANGUAGE sql AS 'SELECT 1'`);
  const catalog = await readCatalog(owner, 'tenant_');
  await drop();
  const { rules } = parseConfig({
    databases: { main: { url } },
    logins: {},
    tables: {
      Secrets: 'hidden',
      'Public.unit': 'global',
      Goods: 'global',
      Twin: 'global',
      TWIN: 'global',
      PAIR: 'hidden',
    },
    roles: { clerk: { GOODS: { allow: ['select'] } } },
    functions: { trusted: ['Slug'] },
  });

  const { tables, roles, trustedFunctions } = respell(rules, catalog);
  const added = [...tables].filter(([name]) => !rules.tables.has(name)).map(([name, { kind }]) => [name, kind]);
  expect(Object.fromEntries(added)).toEqual({
    secrets: 'hidden',
    'public.Unit': 'global',
    pair: 'hidden',
    Pair: 'hidden',
  });
  expect(roles.get('clerk').get('goods').allow).toEqual(['select']);
  expect(trustedFunctions).toContain('slug');
});
