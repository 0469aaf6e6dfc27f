import { expect, test, vi } from 'vitest';
import { readCatalog } from '../../src/catalog/read-catalog.js';
import { dropTenant } from '../../src/lifecycle/tenants/drop.js';
import { renameTenant } from '../../src/lifecycle/tenants/rename.js';
import { openOwnRoles } from '../support/own-roles.js';
import { serverVersion } from '../support/postgres.js';

test("a rename takes a function's search_path as names, whatever the tenant has put there", async () => {
  const { create, asRole, config, registry, prefix, superuser } = await openOwnRoles();
  await create('green', 'schema');
  await (await asRole('green')).query(`
    SELECT set_config('search_path', '${prefix}green, "a, ""b",x;CREATE/**/TABLE/**/public.planted()', false);
    CREATE FUNCTION f() RETURNS int SET search_path FROM CURRENT RETURN 1`);
  await renameTenant(config, registry, 'green', 'lime');
  const { rows } = await superuser.query(
    "SELECT proconfig, to_regclass('planted') AS planted FROM pg_proc WHERE proname = 'f'",
  );
  const path = `${prefix}lime, "a, ""b", "x;create/**/table/**/public.planted()"`;
  expect(rows).toEqual([{ planted: null, proconfig: [`search_path=${path}`] }]);
});

test("a tenant cannot keep another's role from being dropped by a grant in a database that it has shut", async () => {
  const { create, asRole, config, registry, prefix, superuser } = await openOwnRoles();
  await create('green', 'database');
  await create('farm', 'schema');
  await (await asRole('green')).query(`GRANT USAGE ON SCHEMA public TO ${prefix}farm;
    CREATE TABLE bills (); GRANT SELECT ON bills TO ${prefix}farm; ALTER DATABASE ${prefix}green CONNECTION LIMIT 0;
    ALTER DATABASE ${prefix}green SET default_transaction_read_only = on`);
  await dropTenant(config, registry, 'farm');
  expect((await superuser.query(`SELECT FROM pg_roles WHERE rolname = '${prefix}farm'`)).rowCount).toBe(0);
});

test("a tenant's casts are no part of the catalog by which the others' statements are planned", async () => {
  const { create, asRole, database, prefix } = await openOwnRoles();
  await create('green', 'schema');
  const before = await readCatalog(database.owner, prefix);
  await (await asRole('green')).query(`CREATE TYPE mood AS ENUM ('calm'); CREATE TEMP TABLE t ();
    CREATE FUNCTION mood_of(int) RETURNS mood RETURN 'calm'::mood; CREATE CAST (int AS mood) WITH FUNCTION mood_of;
    CREATE CAST (mood[] AS int) WITH INOUT AS IMPLICIT; CREATE CAST (t AS int) WITH INOUT AS IMPLICIT`);
  const { casts, hasOpenCasts } = await readCatalog(database.owner, prefix);
  expect([casts, hasOpenCasts]).toEqual([before.casts, false]);
});

test.runIf(serverVersion() < 150_000)(
  "a role that shakes off the URL's role is still stopped and dropped",
  async () => {
    const site = await openOwnRoles({ timeouts: { statement: '300ms' } });
    const { create, connect, asRole, config, registry, prefix, superuser } = site;
    await create('green', 'schema');
    const shakeOff = `REVOKE ${prefix}green FROM owner`;
    const stubborn = `DO $$ BEGIN ${shakeOff}; SET client_connection_check_interval = 0; COMMIT;
    FOR i IN 1..9 LOOP BEGIN PERFORM pg_sleep(2); EXCEPTION WHEN query_canceled THEN END; END LOOP; END $$`;
    await expect((await connect('green')).query(stubborn)).rejects.toMatchObject({ code: '57014' });
    const running = `SELECT FROM pg_stat_activity WHERE usename = '${prefix}green' AND state = 'active'`;
    await vi.waitFor(async () => expect((await superuser.query(running)).rowCount).toBe(0), 5000);
    await (await asRole('green')).query(shakeOff);
    await dropTenant(config, registry, 'green');
  },
);
