import assert from 'node:assert/strict';
import { pipeline } from 'node:stream/promises';
import { from as copyFrom } from 'pg-copy-streams';
import { serialize } from 'pg-protocol';
import { compare } from '../rig/compare.mjs';
import { cost, speed } from '../rig/findings.mjs';
import { footprintOf } from '../rig/processes.mjs';
import { connect, query } from '../rig/rig.mjs';
import { openShop, startShopProxy, TENANT } from '../rig/shop.mjs';

const ROW_BYTES = 4_000;
const ROWS_IN_MEGABYTE = 1_000_000 / ROW_BYTES;
const ROWS_IN_CHUNK = 10;
const WARM_UP_MEGABYTES = 10;
const SAMPLE_MS = 20;
const READY_FOR_QUERY = 'Z\0\0\0\x05I';

// Wide rows, with no compression, index or log, so that Postgres is not what is measured.
const TABLES = `
  CREATE UNLOGGED TABLE pages (tenant_id int NOT NULL, body text) WITH (autovacuum_enabled = off);
  ALTER TABLE pages ALTER body SET STORAGE PLAIN;
  CREATE UNLOGGED TABLE uploads (LIKE pages INCLUDING STORAGE) WITH (autovacuum_enabled = off);
  INSERT INTO pages SELECT tenant, repeat('x', ${ROW_BYTES})
  FROM generate_series(${TENANT}, ${TENANT + 1}) tenant, generate_series(1, ${ROWS_IN_MEGABYTE});
  ANALYZE pages`;

/** Takes the socket from the driver and only counts bytes, as decoding the rows would be the slowest part. */
function drain({ connection: { stream } }, sql) {
  return new Promise((resolve, reject) => {
    let bytes = 0;
    let tail = '';
    stream.removeAllListeners('data').on('data', (chunk) => {
      bytes += chunk.length;
      tail = (tail + chunk.subarray(-300).toString('latin1')).slice(-300);
      if (tail.endsWith(READY_FOR_QUERY)) resolve({ bytes, tail });
    });
    stream.on('close', () => reject(new Error(`the connection closed in the middle of a result: ${tail}`)));
    stream.write(serialize.query(sql));
  });
}

/** Like `upload`, gives the milliseconds that it took. */
async function download(client, megabytes, byHand) {
  const filter = byHand ? `WHERE tenant_id = ${TENANT}` : '';
  const start = performance.now();
  const { bytes, tail } = await drain(client, `SELECT body FROM pages, generate_series(1, ${megabytes}) ${filter}`);
  const elapsed = performance.now() - start;
  assert(tail.includes(`SELECT ${megabytes * ROWS_IN_MEGABYTE}\0`), `every contender must read the same rows: ${tail}`);
  assert(bytes > megabytes * 1_000_000, 'every row must arrive');
  return elapsed;
}

async function upload(client, megabytes, byHand, rig) {
  const rows = megabytes * ROWS_IN_MEGABYTE;
  const chunk = Buffer.from(`${byHand ? `${TENANT}\t` : ''}${'x'.repeat(ROW_BYTES)}\n`.repeat(ROWS_IN_CHUNK));
  const copy = copyFrom(`COPY uploads (${byHand ? 'tenant_id, ' : ''}body) FROM STDIN`);
  const start = performance.now();
  await pipeline(Array(rows / ROWS_IN_CHUNK).fill(chunk), client.query(copy));
  const elapsed = performance.now() - start;
  const stored = await query(
    rig.direct,
    'SELECT tenant_id, octet_length(body) AS bytes, count(*)::int AS rows FROM uploads GROUP BY 1, 2',
  );
  assert.deepEqual(stored, [{ tenant_id: TENANT, bytes: ROW_BYTES, rows }], 'every contender must store the same rows');
  await query(rig.direct, 'TRUNCATE uploads');
  return elapsed;
}

/** Gives a function that tells how far the process's resident memory has been above its present level. */
function watchMemory(rig, pid) {
  const base = footprintOf(pid).megabytes;
  let peak = base;
  const timer = setInterval(() => {
    try {
      peak = Math.max(peak, footprintOf(pid).megabytes);
    } catch {
      // The proxy has died, which the transfer reports.
    }
  }, SAMPLE_MS);
  rig.onClose(() => clearInterval(timer));
  return () => peak - base;
}

async function measure(rig, work, transfer, size) {
  const { tenants, pgbouncer } = await rig.shared(openShop);
  // A new proxy, since memory left over from other work would hide what this takes.
  const partywall = await startShopProxy(rig, tenants, { timeouts: { statement: '10min' } });
  await query(partywall.bound, 'SELECT count(*) FROM pages');
  const extraMemory = watchMemory(rig, partywall.pid);
  const through =
    (target, byHand) =>
    async (_, { warmUp }) => {
      const megabytes = warmUp ? WARM_UP_MEGABYTES : size;
      return (megabytes * 1_000) / (await transfer(await connect(rig, target), megabytes, byHand, rig));
    };
  console.log(work);
  const [unprotected, ours] = await compare({ rounds: rig.rounds > 3 ? rig.rounds : 1 }, 'MB/s', {
    'PgBouncer, tenant written by hand': through(pgbouncer, true),
    partywall: through(partywall.bound, false),
  });
  return [
    speed(work, 'unprotected PgBouncer', ours / unprotected, 0.7),
    cost(`${work}: extra memory at the peak`, extraMemory(), ' MB', 100),
  ];
}

async function run(rig) {
  const [size, label] = rig.quick ? [20, '20 MB'] : [1_000, '1 GB'];
  await query(rig.direct, TABLES);
  return [
    ...(await rig.borrow((own) => measure(own, `A ${label} result`, download, size))),
    ...(await rig.borrow((own) => measure(own, `A ${label} COPY in`, upload, size))),
  ];
}

export default {
  title: `One large result and one large COPY, in rows of ${ROW_BYTES} bytes`,
  needs: ['pgbouncer'],
  run,
};
