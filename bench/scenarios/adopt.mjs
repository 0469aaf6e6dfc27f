import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { loadConfig } from '../../dist/config/load-config.js';
import { withDatabase } from '../../dist/demo/scratch-postgres.js';
import { adopt } from '../../dist/lifecycle/adopt/adopt.js';
import { cost, counted } from '../rig/findings.mjs';
import { connect, query } from '../rig/rig.mjs';

const TABLES = 50;
const FACTOR = 10;
const MOST_GROWTH = 15;
const POLL_MS = 10;

const LOCKED = `SELECT FROM pg_locks JOIN pg_database d ON d.oid = database
  WHERE datname = current_database() AND mode = 'AccessExclusiveLock' AND granted LIMIT 1`;

/** A primary key, a unique key, and an indexed foreign key to the table before. They come after the rows, for speed. */
const table = (index, rows) => `
  CREATE TABLE t${index} (id bigserial, parent bigint NOT NULL, code text NOT NULL, made timestamptz DEFAULT now());
  INSERT INTO t${index} (parent, code) SELECT 1 + n::bigint * 7919 % ${rows}, md5(n::text) FROM generate_series(1, ${rows}) n;
  ALTER TABLE t${index} ADD PRIMARY KEY (id), ADD UNIQUE (code);
  ALTER TABLE t${index} ADD FOREIGN KEY (parent) REFERENCES t${Math.max(index - 1, 0)} ON DELETE CASCADE;
  CREATE INDEX ON t${index} (parent)`;

/** The result of `work`, and the seconds from the first exclusive lock that it was seen to hold until its end. */
async function watchingLocks(client, work) {
  let [done, lockedAt] = [false, Number.NaN];
  async function watch() {
    for (; !done && Number.isNaN(lockedAt); await sleep(POLL_MS))
      if ((await client.query(LOCKED)).rowCount) lockedAt = performance.now();
  }
  const [result] = await Promise.all([work.finally(() => (done = true)), watch()]);
  return [result, (performance.now() - lockedAt) / 1000];
}

async function measure(rig, rows) {
  const database = `rows_${rows}`;
  await query(rig.direct, `CREATE DATABASE ${database}`);
  const client = await connect(rig, { ...rig.direct, database });
  for (let index = 0; index < TABLES; index++) await client.query(table(index, rows / TABLES));
  await client.query('VACUUM ANALYZE');
  await query(rig.superuser, 'CHECKPOINT');
  const settings = {
    databases: { main: { url: withDatabase(rig.url, database) } },
    tenants: { shop: { id: 1 } },
    logins: { shop: { password: rig.direct.password, tenant: 'shop' } },
  };
  const config = loadConfig(rig.file(JSON.stringify(settings)));

  const start = performance.now();
  const [{ tables }, locked] = await watchingLocks(client, adopt(config, 'shop', { dryRun: false, onStep() {} }));
  const seconds = (performance.now() - start) / 1000;
  assert.equal(tables.length, TABLES);
  console.log(`  ${counted(rows)} rows: ${seconds.toFixed(1)} s`);
  return { seconds, lock: cost(`Tables are locked, with ${counted(rows)} rows`, locked, ' s') };
}

async function run(rig) {
  const rows = rig.quick ? 1_000 : 1_000_000;
  const [small, large] = [await measure(rig, rows), await measure(rig, rows * FACTOR)];
  const growth = cost(`Adopting ${FACTOR} times the rows: time`, large.seconds / small.seconds, '×', MOST_GROWTH);
  return [growth, small.lock, large.lock];
}

export default { title: `Adopting ${TABLES} tables with keys and foreign keys, once at each size`, needs: [], run };
