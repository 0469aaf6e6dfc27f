import { expect, test } from 'vitest';
import { dropTenant } from '../../src/lifecycle/tenants/drop.js';
import { openOwnRoles } from '../support/own-roles.js';

const rolesOf = async ({ superuser, prefix }) =>
  (await superuser.query('SELECT rolname FROM pg_roles WHERE starts_with(rolname, $1) ORDER BY 1', [prefix])).rows.map(
    ({ rolname }) => rolname.slice(prefix.length),
  );

test.each(['schema', 'database'])("a %s tenant's role owns it, and is dropped with all that it has", async (kind) => {
  const site = await openOwnRoles();
  await site.create('green', kind);
  const green = await site.asRole('green');
  await green.query(`CREATE TABLE ${kind === 'schema' ? `${site.prefix}green` : 'public'}.bills ();
    CREATE TEMP TABLE scratch (); SELECT lo_create(0); ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC`);
  expect(await rolesOf(site)).toEqual(['green']);
  await dropTenant(site.config, site.registry, 'green');
  expect(await rolesOf(site)).toEqual([]);
});
