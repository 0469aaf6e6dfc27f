import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { query } from '../rig/rig.mjs';
import { startPartywall, startPgBouncer } from '../rig/servers.mjs';

const POOL_SIZE = 8;
const NOISY_CLIENTS = 200;
const NAP_MS = 50;
/** Enough that a read is still sent every few ticks when each waits a second. */
const QUIET_CLIENTS = 40;
const TICK_MS = 25;
const ROWS_EACH = 200;
const TARGET = 10;

const TABLE = `
  CREATE TABLE invoices (tenant_id int, id int, memo text, PRIMARY KEY (tenant_id, id));
  INSERT INTO invoices SELECT tenant, id, tenant || '/' || id
  FROM generate_series(1, 2) tenant, generate_series(1, ${ROWS_EACH}) id;
  ANALYZE invoices`;

const READ = 'SELECT memo FROM invoices WHERE id = $1';

async function connectAll(target, count, opened) {
  const clients = [];
  while (clients.length < count) {
    const batch = Array.from({ length: Math.min(20, count - clients.length) }, () => new pg.Client(target));
    for (const client of batch) opened.push(client.on('error', () => {}));
    await Promise.all(batch.map((client) => client.connect()));
    clients.push(...batch);
  }
  return clients;
}

/** The quiet clients take turns, one read in each tick. One that is still waiting sits its turn out. */
async function readQuietly(clients, sql, end) {
  const latencies = [];
  const round = clients.length * TICK_MS;
  const read = async (client, place) => {
    await sleep(place * TICK_MS);
    while (performance.now() < end) {
      const id = 1 + (latencies.length % ROWS_EACH);
      const start = performance.now();
      const { rows } = await client.query(sql, [id]);
      const latency = performance.now() - start;
      assert.deepEqual(rows, [{ memo: `2/${id}` }]);
      latencies.push(latency);
      await sleep(Math.max(0, Math.min(round - (latency % round), end - performance.now())));
    }
  };
  await Promise.all(clients.map(read));
  return latencies.sort((a, b) => a - b);
}

async function measure({ noisy, quiet, sql }, seconds) {
  const opened = [];
  try {
    const readers = await connectAll(quiet, QUIET_CLIENTS, opened);
    const crowd = await connectAll(noisy, NOISY_CLIENTS, opened);
    const start = performance.now();
    // The first second fills the pool and the queue.
    const end = start + (1 + seconds) * 1_000;
    let naps = 0;
    const flood = async (client) => {
      for (; performance.now() < end; naps += 1) await client.query(`SELECT pg_sleep(${NAP_MS / 1_000})`);
    };
    const [latencies] = await Promise.all([
      sleep(1_000).then(() => readQuietly(readers, sql, end)),
      ...crowd.map(flood),
    ]);
    const percentile = (share) => latencies[Math.ceil(latencies.length * share) - 1];
    const floodRate = (naps * 1_000) / (performance.now() - start);
    return { p50: percentile(0.5), p99: percentile(0.99), reads: latencies.length, floodRate };
  } finally {
    await Promise.all(opened.map((client) => client.end()));
  }
}

async function run(rig) {
  const { direct, seconds } = rig;
  await query(direct, TABLE);
  const names = ['noisy', 'quiet'];
  const tenants = Object.fromEntries(names.map((name, index) => [name, { id: index + 1 }]));
  const logins = Object.fromEntries(names.map((name) => [name, { password: direct.password, tenant: name }]));
  const partywall = { ...direct, port: await startPartywall(rig, { poolSize: POOL_SIZE, tenants, logins }) };
  const pgbouncer = { ...direct, port: await startPgBouncer(rig, { poolSize: POOL_SIZE }) };

  const contenders = {
    PgBouncer: { noisy: pgbouncer, quiet: pgbouncer, sql: `${READ} AND tenant_id = 2` },
    partywall: { noisy: { ...partywall, user: 'noisy' }, quiet: { ...partywall, user: 'quiet' }, sql: READ },
  };
  const p99s = {};
  console.log(`The quiet tenant's reads over ${seconds} s:`);
  for (const [name, contender] of Object.entries(contenders)) {
    const { p50, p99, reads, floodRate } = await measure(contender, seconds);
    p99s[name] = p99;
    const ms = (value) => `${value.toFixed(1).padStart(7)} ms`;
    console.log(
      `  ${name}  p50 ${ms(p50)}  p99 ${ms(p99)}  (${reads} reads; the flood ran at ${Math.round(floodRate)}/s)`,
    );
  }
  console.log(`PgBouncer's p99 is ${(p99s.PgBouncer / p99s.partywall).toFixed(1)}× partywall's (target: ${TARGET}×).`);
}

export default {
  title: `A quiet tenant beside ${NOISY_CLIENTS} clients of ${NAP_MS} ms statements, in a pool of ${POOL_SIZE}`,
  needs: ['pgbouncer'],
  run,
};
