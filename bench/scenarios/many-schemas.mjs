import assert from 'node:assert/strict';
import pg from 'pg';
import { withDatabase } from '../../dist/demo/scratch-postgres.js';
import { compare } from '../rig/compare.mjs';
import { query } from '../rig/rig.mjs';
import { startPartywall } from '../rig/servers.mjs';

const FEW = 50;
const MANY = Number(process.env.BENCH_SCHEMAS ?? 5_000);
const READ = 'SELECT total FROM invoices WHERE id = $1';

/** A database with a schema for each tenant. Gives a function that starts a proxy for it. */
async function databaseOf(rig, size) {
  const database = `schemas_${size}`;
  await query(rig.direct, `CREATE DATABASE ${database}`);
  const names = Array.from({ length: size }, (_, index) => `shop${index + 1}`);
  const schemas = names.map(
    (name) => `CREATE SCHEMA tenant_${name}
      CREATE TABLE invoices (id int PRIMARY KEY, customer int, total int) CREATE TABLE customers (id int, since date)`,
  );
  const direct = { ...rig.direct, database };
  // One transaction cannot hold the locks for them all.
  while (schemas.length > 0) await query(direct, schemas.splice(0, 200).join(';'));
  await query(direct, 'INSERT INTO tenant_shop1.invoices VALUES (1, 1, 42); ANALYZE tenant_shop1.invoices');

  const settings = {
    databases: { main: { url: withDatabase(rig.url, database) } },
    tenants: Object.fromEntries(names.map((name) => [name, { isolation: 'schema' }])),
    logins: { [direct.user]: { password: direct.password, tenant: 'shop1' } },
  };
  return async (use) => {
    const closers = [];
    try {
      const port = await startPartywall({ ...rig, onClose: (closer) => closers.push(closer) }, settings);
      const client = new pg.Client({ ...direct, port });
      await client.connect();
      closers.push(() => client.end());
      assert.deepEqual((await client.query(READ, [1])).rows, [{ total: 42 }]);
      return await use(client);
    } finally {
      for (const closer of closers.reverse()) await closer();
    }
  };
}

const startUp = (withProxy) => () => {
  const start = performance.now();
  return withProxy(() => performance.now() - start);
};

const latency = (withProxy) => (seconds) =>
  withProxy(async (client) => {
    const start = performance.now();
    let reads = 0;
    for (; performance.now() - start < seconds * 1_000; reads++) await client.query(READ, [1]);
    return ((performance.now() - start) * 1_000) / reads;
  });

async function run(rig) {
  const size = rig.quick ? 2 * FEW : MANY;
  const [few, many] = [await databaseOf(rig, FEW), await databaseOf(rig, size)];
  const both = (measure) => ({ [`${FEW} schemas`]: measure(few), [`${size} schemas`]: measure(many) });
  console.log('From starting the proxy to its first answer');
  await compare({ rounds: rig.rounds }, 'ms', both(startUp));
  console.log('A point read by one client');
  await compare(rig, 'µs', both(latency));
}

export default { title: `${MANY} schema tenants against ${FEW}, with two tables each`, needs: [], run };
