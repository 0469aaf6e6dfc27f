import assert from 'node:assert/strict';
import { compare } from '../rig/compare.mjs';
import { speed } from '../rig/findings.mjs';
import { connect, query } from '../rig/rig.mjs';
import { CLIENTS, openShop } from '../rig/shop.mjs';

const SMALL_ROWS = 20;
const PAGE = 10;
const WARMING_READS = 30;
const NEWEST_ID = 1_000_000;

/** A small tenant's page is best found by sorting all its rows, and the large one's by walking the ids backwards. */
const page = (filter) => `SELECT id, memo FROM events WHERE id <= $1 ${filter} ORDER BY id DESC LIMIT ${PAGE}`;

/** The large tenant has the highest id and half of the rows. */
const table = (large) => `
  CREATE TABLE events AS SELECT id, least(1 + (id - 1) / ${SMALL_ROWS}, ${large}) AS tenant_id, md5(id::text) AS memo
  FROM generate_series(1, ${2 * large * SMALL_ROWS}) id;
  ALTER TABLE events ADD PRIMARY KEY (id);
  CREATE INDEX ON events (tenant_id);
  ANALYZE events`;

/** `readerFor` gives a tenant's function for reading its page. Gives the large tenant's mean latency. */
async function contender(readerFor, large, expected) {
  const small = await Promise.all(Array.from({ length: CLIENTS }, (_, index) => readerFor(index + 1)));
  const readLarge = await readerFor(large);
  return async (seconds) => {
    // All at once, so that every connection in the pool learns the statement from small tenants.
    for (let turn = 0; turn < WARMING_READS; turn++) await Promise.all(small.map((read) => read()));
    const start = performance.now();
    let reads = 0;
    for (; performance.now() - start < seconds * 1_000; reads++)
      assert.deepEqual((await readLarge()).rows, expected, 'every contender must do the same work');
    return ((performance.now() - start) * 1_000) / reads;
  };
}

async function run(rig) {
  const { tenants: large, pgbouncer, partywall } = await rig.shared(openShop);
  await query(rig.direct, table(large));
  const direct = await connect(rig, rig.direct);
  const filtered = page('AND tenant_id = $2');
  const { rows: expected } = await direct.query(filtered, [NEWEST_ID, large]);
  assert.equal(expected.length, PAGE);

  const pooled = async (tenant) => {
    const client = await connect(rig, pgbouncer);
    return () => client.query(filtered, [NEWEST_ID, tenant]);
  };
  const proxied = async (tenant) => {
    const client = await connect(rig, { ...partywall.chooser, user: `app.${tenant}` });
    return () => client.query(page(''), [NEWEST_ID]);
  };
  let last;
  const prepared = (tenant) => () => {
    const read = () => direct.query({ name: 'page', text: filtered, values: [NEWEST_ID, tenant] });
    last = last ? last.then(read) : read();
    return last;
  };
  const [unprotected, ours] = await compare(rig, 'µs', {
    'PgBouncer, planned each time': await contender(pooled, large, expected),
    partywall: await contender(proxied, large, expected),
    // This one shows the harm that a shared plan can do.
    'direct, one prepared statement for all': await contender(prepared, large, expected),
  });
  return [speed('A large tenant after many small ones', 'unprotected PgBouncer', unprotected / ours)];
}

export default {
  title: "A large tenant's latency on an unnamed statement that small tenants have made hot",
  needs: ['pgbouncer'],
  run,
};
