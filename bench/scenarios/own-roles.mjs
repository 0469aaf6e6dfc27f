import assert from 'node:assert/strict';
import { performance } from 'node:perf_hooks';
import { parseConfig } from '../../dist/config/load-config.js';
import { withDatabase } from '../../dist/demo/scratch-postgres.js';
import { createTenant } from '../../dist/lifecycle/tenants/create.js';
import { Registry } from '../../dist/tenants/registry.js';
import { compare } from '../rig/compare.mjs';
import { cost, counted } from '../rig/findings.mjs';
import { connect, query } from '../rig/rig.mjs';
import { startPartywall } from '../rig/servers.mjs';

const TENANTS = 1_000;
const POOL = 20;
const READ = 'SELECT total FROM invoices WHERE id = $1';

/** Schema tenants with a role each, and `plain` without one. Gives a client for each. */
async function openTenants(rig, names) {
  const { database, user, password } = rig.direct;
  await query(
    { connectionString: withDatabase(rig.superuser.connectionString, database) },
    `REVOKE CREATE ON SCHEMA public FROM PUBLIC; GRANT CREATE ON SCHEMA public TO ${user}`,
  );
  const all = ['plain', ...names];
  const settings = { logins: { [user]: { password, tenants: 'all', ddl: true } } };
  const configs = [false, true].map((own_role) =>
    parseConfig({ ...settings, own_role, databases: { main: { url: rig.url } } }),
  );
  const registry = await Registry.open(configs[0]);
  for (const name of all)
    await createTenant(configs[Number(name !== 'plain')], registry, { name, isolation: 'schema' });
  await registry.close();

  const port = await startPartywall(rig, { ...settings, poolSize: POOL, limits: { queue_wait: '5min' } });
  const clients = [];
  for (const [total, name] of all.entries()) {
    const client = await connect(rig, { ...rig.direct, port });
    await client.query(`SET partywall.tenant = ${name}`);
    await client.query(
      `CREATE TABLE invoices (id int PRIMARY KEY, total int); INSERT INTO invoices VALUES (1, ${total})`,
    );
    clients.push(async () => assert.deepEqual((await client.query(READ, [1])).rows, [{ total }]));
  }
  return clients;
}

/** Microseconds for each read, when these take turns. */
const inTurn = (reads) => async (seconds) => {
  const start = performance.now();
  let count = 0;
  while (performance.now() - start < seconds * 1_000) await reads[count++ % reads.length]();
  return ((performance.now() - start) * 1_000) / count;
};

/** Reads a second, when all of these read without pause. */
const atOnce = (reads) => async (seconds) => {
  const start = performance.now();
  const counts = await Promise.all(
    reads.map(async (read) => {
      let count = 0;
      for (; performance.now() - start < seconds * 1_000; count++) await read();
      return count;
    }),
  );
  return (counts.reduce((sum, count) => sum + count) * 1_000) / (performance.now() - start);
};

async function run(rig) {
  const names = Array.from({ length: rig.quick ? POOL + 5 : TENANTS }, (_, index) => `shop${index + 1}`);
  const [plain, ...owned] = await openTenants(rig, names);
  console.log('A point read by one client at a time');
  const [without, withRole, changing] = await compare(rig, 'µs', {
    'no role': inTurn([plain]),
    'its own role': inTurn(owned.slice(0, 1)),
    'another role each time': inTurn(owned),
  });
  console.log('Point reads by one client for each tenant, all at once');
  await compare(rig, 'a second', {
    [`${POOL} tenants`]: atOnce(owned.slice(0, POOL)),
    [`${counted(owned.length)} tenants`]: atOnce(owned),
  });
  return [
    cost('What a role adds to a transaction', withRole - without, ' µs'),
    cost('A change of role on a full pool', (changing - withRole) / 1_000, ' ms'),
  ];
}

export default { title: `${counted(TENANTS)} tenants with their own roles, on a pool of ${POOL}`, needs: [], run };
