import assert from 'node:assert/strict';
import { compare } from '../rig/compare.mjs';
import { pgbench } from '../rig/pgbench.mjs';
import { query } from '../rig/rig.mjs';
import { startPartywall, startPgBouncer } from '../rig/servers.mjs';

const TENANTS = 1_000;
const ROWS_EACH = 200;
const CLIENTS = 16;
const POOL_SIZE = 8;
/** Every client is this tenant, as a login is bound to one. */
const TENANT = 500;

const TABLE = `
  CREATE TABLE invoices (tenant_id int, id int, total numeric, memo text, PRIMARY KEY (tenant_id, id));
  INSERT INTO invoices SELECT tenant, id, id * 1.5, md5(tenant || '/' || id)
  FROM generate_series(1, ${TENANTS}) tenant, generate_series(1, ${ROWS_EACH}) id`;

const UNFILTERED = 'SELECT total, memo FROM invoices WHERE id = :id';
const FILTERED = `${UNFILTERED} AND tenant_id = ${TENANT}`;

async function run(rig) {
  const { direct } = rig;
  await query(direct, TABLE);
  await query(direct, 'VACUUM ANALYZE invoices');

  const tenants = Object.fromEntries(Array.from({ length: TENANTS }, (_, i) => [`shop${i + 1}`, { id: i + 1 }]));
  const logins = { [direct.user]: { password: direct.password, tenant: `shop${TENANT}` } };
  const partywall = { ...direct, port: await startPartywall(rig, { poolSize: POOL_SIZE, tenants, logins }) };
  const pgbouncer = { ...direct, port: await startPgBouncer(rig, { poolSize: POOL_SIZE }) };

  const expected = await query(direct, FILTERED.replace(':id', '1'));
  assert.equal(expected.length, 1);
  async function reads(target, sql) {
    assert.deepEqual(await query(target, sql.replace(':id', '1')), expected, 'every contender must do the same work');
    const script = `\\set id random(1, ${ROWS_EACH})\n${sql};\n`;
    return (seconds) => pgbench(rig, target, { script, clients: CLIENTS, protocol: 'extended', seconds });
  }

  await compare(rig, 'reads/s', {
    'PgBouncer, filter written by hand': await reads(pgbouncer, FILTERED),
    partywall: await reads(partywall, UNFILTERED),
    'direct, filter written by hand': await reads(direct, FILTERED),
  });
}

export default {
  title: `Point reads by one of ${TENANTS} tenants: extended protocol, ${CLIENTS} clients, a pool of ${POOL_SIZE}`,
  needs: ['pgbench', 'pgbouncer'],
  run,
};
