import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort } from '../../dist/demo/scratch-postgres.js';
import { startScratchStandby } from '../../dist/demo/scratch-standby.js';
import { cost, counted } from '../rig/findings.mjs';
import { connect, query } from '../rig/rig.mjs';
import { runPartywall } from '../rig/servers.mjs';

const WRITERS = 4;
const READERS = 16;
const WRITE_PAUSE_MS = 5;
const RECOVERY_MS = 30_000;
const READ = 'SELECT value FROM counters WHERE id = $1';

async function startProxy(rig, standby) {
  const http = `127.0.0.1:${await freePort()}`;
  const login = { password: rig.direct.password, tenant: 'shop' };
  const { port } = await runPartywall(rig, {
    http,
    databases: { main: { url: rig.url, replicas: [standby.urlOf(rig.url)] } },
    tenants: { shop: { id: 1 } },
    logins: { plain: login, fresh: { ...login, replica_reads: 'fresh' } },
  });
  return {
    connect: (user) => connect(rig, { ...rig.direct, port, user }),
    async replicaReads() {
      const metrics = await (await fetch(`http://${http}/metrics`)).text();
      const samples = metrics.matchAll(/^partywall_replica_reads_total\{.*server="replica".*\} (\d+)/gm);
      return [...samples].reduce((sum, [, count]) => sum + Number(count), 0);
    },
  };
}

const replicaReadsOf = async ([first, second]) => (await first.replicaReads()) + (await second.replicaReads());

/**
 * Each writer counts up in a row of its own, and every other pair does not wait for its commits to be flushed. A read
 * is stale if it gives less than had been acknowledged when it was sent. One follows each write through the other proxy.
 */
async function startLoad(proxies) {
  const load = { reads: 0, stale: 0, writes: 0, over: false };
  const acknowledged = Array(WRITERS).fill(0);
  async function read(client, id) {
    const least = acknowledged[id];
    const inTransaction = load.usesTransactions && load.reads % 10 === 0;
    if (inTransaction) await client.query('BEGIN READ ONLY');
    const { rows } = await client.query(READ, [id]);
    if (inTransaction) await client.query('COMMIT');
    load.reads += 1;
    if (rows[0].value < least) load.stale += 1;
  }
  async function writer(_, id) {
    const [client, witness] = [await proxies[id % 2].connect('plain'), await proxies[(id + 1) % 2].connect('fresh')];
    if (id >= WRITERS / 2) await client.query('SET synchronous_commit = off');
    while (!load.over) {
      await client.query('UPDATE counters SET value = value + 1 WHERE id = $1', [id]);
      acknowledged[id] += 1;
      load.writes += 1;
      await read(witness, id);
      await sleep(WRITE_PAUSE_MS);
    }
  }
  async function reader(_, index) {
    const client = await proxies[index % 2].connect('fresh');
    for (let turn = index; !load.over; turn += 1) await read(client, turn % WRITERS);
  }
  const clients = [...Array.from({ length: WRITERS }, writer), ...Array.from({ length: READERS }, reader)];
  return Object.assign(load, { done: Promise.all(clients) });
}

/** Fails at once if a client gets an error. */
async function until(load, holds) {
  while (!(await holds())) await Promise.race([load.done, sleep(20)]);
}

async function underFaults(proxies, standby, total) {
  const load = await startLoad(proxies);
  async function untilReplicaIsUsed() {
    const [before, deadline] = [await replicaReadsOf(proxies), performance.now() + RECOVERY_MS];
    await until(load, async () => {
      assert(performance.now() < deadline, 'the replica takes no reads');
      return (await replicaReadsOf(proxies)) > before;
    });
  }
  // A transaction that is open on a replica ends with it, so none is begun in the phase before the crash.
  const phases = [
    ['replica streaming', 0.3, true, untilReplicaIsUsed],
    ['replay paused', 0.1, true, standby.pause],
    ['replay resumed', 0.2, false, () => standby.resume().then(untilReplicaIsUsed)],
    ['replica killed', 0.1, true, () => standby.stop('immediate')],
    ['replica back', 0.3, true, () => standby.start().then(untilReplicaIsUsed)],
  ];
  const table = {};
  const tally = async () => ({ ...load, onReplica: await replicaReadsOf(proxies), at: performance.now() });
  const rowOf = (from, to) => ({
    reads: to.reads - from.reads,
    'reads/s': Math.round((1000 * (to.reads - from.reads)) / (to.at - from.at)),
    writes: to.writes - from.writes,
    stale: to.stale - from.stale,
    'on the replica (%)': Math.round((100 * (to.onReplica - from.onReplica)) / (to.reads - from.reads)),
  });
  const first = await tally();
  try {
    for (const [name, share, usesTransactions, begin] of phases) {
      await Promise.race([load.done, begin()]);
      load.usesTransactions = usesTransactions;
      const before = await tally();
      await until(load, () => load.reads >= before.reads + share * total);
      table[name] = rowOf(before, await tally());
    }
  } finally {
    load.over = true;
    await load.done;
  }
  table['all, with the changes between'] = rowOf(first, await tally());
  console.table(table);
  assert.equal(load.stale, 0, `stale reads in ${counted(load.reads)}`);
  return table['replica streaming']['on the replica (%)'];
}

/** One client of each login takes turns, so that both meet the same machine. `before` runs ahead of each read. */
async function addedLatency(proxies, title, turns, before) {
  const clients = { plain: await proxies[0].connect('plain'), fresh: await proxies[0].connect('fresh') };
  const times = { plain: [], fresh: [] };
  const earlier = await replicaReadsOf(proxies);
  for (let turn = 0; turn < turns; turn += 1) {
    for (const [login, client] of Object.entries(clients)) {
      await before?.();
      const started = performance.now();
      await client.query(READ, [0]);
      times[login].push(performance.now() - started);
    }
  }
  const share = Math.round((100 * ((await replicaReadsOf(proxies)) - earlier)) / turns);
  const at = (login, rank) => Math.round(1000 * times[login].sort((a, b) => a - b)[Math.ceil(turns * rank) - 1]);
  const rowOf = (login) => ({ 'p50 (µs)': at(login, 0.5), 'p99 (µs)': at(login, 0.99) });
  console.log(`One client, ${title}. The replica took ${share}% of the fresh reads.`);
  console.table({ 'on the primary': rowOf('plain'), fresh: rowOf('fresh') });
  return cost(`What fresh adds to the median read, ${title}`, at('fresh', 0.5) - at('plain', 0.5), ' µs');
}

async function run(rig) {
  await query(
    rig.direct,
    `CREATE TABLE counters (tenant_id int, id int, value int, PRIMARY KEY (tenant_id, id));
     INSERT INTO counters SELECT 1, generate_series(0, ${WRITERS - 1}), 0`,
  );
  const standby = await startScratchStandby(rig.superuser.connectionString);
  rig.onClose(standby.remove);
  const proxies = [await startProxy(rig, standby), await startProxy(rig, standby)];
  const share = await underFaults(proxies, standby, rig.quick ? 2_000 : 100_000);

  const writer = await proxies[1].connect('plain');
  const write = () => writer.query('UPDATE counters SET value = value + 1 WHERE id = 0');
  await write();
  const turns = rig.quick ? 50 : 2_000;
  return [
    cost('Reads that a streaming replica took, beside writers', share, '%'),
    await addedLatency(proxies, 'with no writes', turns),
    await addedLatency(proxies, 'straight after a write', turns, write),
  ];
}

export default {
  title: `${WRITERS} writers and ${READERS} fresh readers on two proxies, while the replica is paused and killed`,
  needs: [],
  run,
};
