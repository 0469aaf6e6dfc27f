import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { freePort } from '../../dist/demo/scratch-postgres.js';
import { startHog } from '../rig/hog.mjs';
import { childrenOf, footprintOf } from '../rig/processes.mjs';
import { query } from '../rig/rig.mjs';
import { runPartywall } from '../rig/servers.mjs';
import { enableTls } from '../rig/tls.mjs';

const TENANTS = Array.from({ length: 50 }, (_, index) => ({ name: `shop${index + 1}`, id: index + 1 }));
const HOG = { name: 'hog', id: TENANTS.length + 1 };
const POOL_SIZE = 8;
const PAUSE_MS = 50;
const RECOVERY_MS = 30_000;
/** What counts as level. A pool's connections come and go, and a heap is collected late. */
const SLACK = { descriptors: POOL_SIZE, memory: 1.25 };

/** Writes numbered rows and reads them back until `load.over`. No write is sent twice. */
async function write({ name, id }, target, load) {
  let client;
  while (!load.over) {
    const key = `${id}:${++load.serial}`;
    let fate = 'unsent';
    try {
      if (!client) {
        const limits = { connectionTimeoutMillis: 10_000, query_timeout: 20_000 };
        client = new pg.Client({ ...target, user: name, ...limits });
        await client.on('error', () => {}).connect();
      }
      const started = performance.now();
      const explicit = load.serial % 2 === 0;
      if (explicit) await client.query('BEGIN');
      else fate = 'unknown';
      await client.query('INSERT INTO entries (key) VALUES ($1)', [key]);
      fate = 'unknown';
      if (explicit) assert.equal((await client.query('COMMIT')).command, 'COMMIT');
      fate = 'acknowledged';
      const { rows } = await client.query('SELECT tenant_id, key FROM entries ORDER BY id DESC LIMIT 5');
      load.replies += 1;
      load.latencies.push(performance.now() - started);
      if (rows.some((row) => row.tenant_id !== id || !row.key.startsWith(`${id}:`))) load.foreign += 1;
      load.served.add(`${id}@${target.port}`);
    } catch {
      await client.end();
      client = undefined;
      await sleep(200);
    }
    if (fate !== 'unsent') load[fate].add(key);
    await sleep(PAUSE_MS);
  }
  await client?.end();
}

async function until(what, holds) {
  const deadline = performance.now() + RECOVERY_MS;
  while (!(await holds())) {
    assert(performance.now() < deadline, `gave up waiting until ${what}`);
    await sleep(100);
  }
}

async function startProxies(rig, guards) {
  const tenants = [...TENANTS, HOG];
  const settings = {
    poolSize: POOL_SIZE,
    workers: 2,
    ...guards,
    tenants: Object.fromEntries(tenants.map(({ name, id }) => [name, { id }])),
    logins: Object.fromEntries(tenants.map(({ name }) => [name, { password: rig.direct.password, tenant: name }])),
  };
  const start = async () => {
    const http = `127.0.0.1:${await freePort()}`;
    const get = (path) =>
      fetch(`http://${http}${path}`).then(
        (response) => response.text(),
        () => '',
      );
    const proxy = await runPartywall(rig, { ...settings, http });
    await until('the proxy is ready', async () => (await get('/readyz')).includes('"ready":true'));
    const target = { ...rig.direct, port: proxy.port, ssl: Boolean(guards.tls) && { rejectUnauthorized: false } };
    return Object.assign(proxy, { get, target });
  };
  return [await start(), await start()];
}

function faultsOf(rig, [first, second]) {
  const reload = (changes, result) => async () => {
    for (const proxy of [first, second]) {
      proxy.reload(changes);
      const counted = `partywall_config_reloads_total{result="${result}"} 1`;
      await until(`a reload is ${result}`, async () => (await proxy.get('/metrics')).includes(counted));
    }
  };
  return {
    'Postgres crashed': () => rig.crashPostgres(),
    'a worker killed': () => process.kill(childrenOf(first.child.pid)[0], 'SIGKILL'),
    'a proxy killed': async () => {
      await second.killAndRestart();
      await until('the proxy is back', async () => (await second.get('/readyz')).includes('"ready":true'));
    },
    'the config reloaded': reload({ timeouts: { statement: '20s' } }, 'applied'),
    'a broken config offered': reload({ tenant_colum: 'x' }, 'failed'),
  };
}

async function run(rig, guards = {}, beside = async () => {}) {
  // No unique key: a write that was repeated must be able to show.
  await query(
    rig.direct,
    'CREATE TABLE entries (id bigserial, tenant_id int, key text); CREATE INDEX ON entries (tenant_id, id)',
  );
  const proxies = await startProxies(rig, guards);
  const pids = () => proxies.flatMap(({ child }) => [child.pid, ...childrenOf(child.pid)]);
  const measure = () => new Map(pids().map((pid) => [pid, footprintOf(pid)]));
  const load = {
    serial: 0,
    replies: 0,
    foreign: 0,
    acknowledged: new Set(),
    unknown: new Set(),
    served: new Set(),
    latencies: [],
  };
  const writers = TENANTS.flatMap((tenant) => proxies.map(({ target }) => write(tenant, target, load)));
  async function settle(seconds) {
    await sleep(seconds * 1000);
    load.served.clear();
    await until('every tenant is served by both proxies', () => load.served.size === writers.length);
  }

  let before;
  let after;
  let leave;
  try {
    await settle(2 * rig.seconds);
    leave = await beside(proxies, load);
    before = measure();
    for (const [name, strike] of Object.entries(faultsOf(rig, proxies))) {
      await strike();
      await settle(rig.seconds / 2);
      console.log(`  ${name}: every tenant is served again`);
    }
    after = measure();
  } finally {
    load.over = true;
    await Promise.all([...writers, leave?.()]);
  }
  await checkWrites(rig, load);
  checkFootprints(before, after);
  const restarts = await Promise.all(proxies.map(({ get }) => get('/metrics')));
  assert.deepEqual(
    restarts.map((text) => text.match(/^partywall_worker_restarts_total (\d+)/m)[1]),
    ['1', '0'],
    'only the worker that was killed has ended',
  );
  return { before, after };
}

async function runPlain(rig) {
  const { before, after } = await run(rig);
  for (const [pid, { megabytes }] of before)
    if (after.has(pid)) assert(after.get(pid).megabytes <= megabytes * SLACK.memory, 'memory ends level');
}

async function runGuarded(rig) {
  const guards = {
    tls: { ...(await enableTls(rig)), require: true },
    url: rig.url.replace('sslmode=disable', 'sslmode=require'),
    hardened: true,
    before: 'harden',
    launcher: ['prlimit', `--data=${2 ** 30}`],
  };
  const { after } = await run(rig, guards, async (proxies, load) => {
    const alone = await latencyOver(2 * rig.seconds, load);
    const stopHog = startHog(proxies.map(({ target }) => ({ ...target, user: HOG.name })));
    console.table({ 'without the hog': alone, 'beside the hog': await latencyOver(4 * rig.seconds, load) });
    return async () => console.log("How the hog's statements ended:", await stopHog());
  });
  console.log(`The largest process peaked at ${Math.max(...[...after.values()].map(({ peak }) => peak))} MB.`);
}

/** Of a write and a read together. */
async function latencyOver(seconds, load) {
  load.latencies = [];
  await sleep(seconds * 1000);
  const sorted = load.latencies.toSorted((a, b) => a - b);
  const percentile = (share) => Math.round(sorted[Math.ceil(sorted.length * share) - 1]);
  return { 'p50 (ms)': percentile(0.5), 'p99 (ms)': percentile(0.99), rounds: sorted.length };
}

async function checkWrites(rig, { acknowledged, unknown, replies, foreign }) {
  const rows = await query(rig.direct, 'SELECT key, tenant_id, count(*)::int FROM entries GROUP BY key, tenant_id');
  const stored = new Map(rows.map(({ key, count }) => [key, count]));
  const wrong = {
    'acknowledged commits lost': [...acknowledged].filter((key) => !stored.has(key)).length,
    'writes stored twice': rows.filter(({ count }) => count > 1).length,
    'writes stored with no commit sent': rows.filter(({ key }) => !acknowledged.has(key) && !unknown.has(key)).length,
    'writes stored for another tenant': rows.filter(({ key, tenant_id }) => !key.startsWith(`${tenant_id}:`)).length,
    "replies holding another tenant's row": foreign,
  };
  console.table({
    'acknowledged commits': acknowledged.size,
    'of those, present exactly once': [...acknowledged].filter((key) => stored.get(key) === 1).length,
    'writes of unknown fate': unknown.size,
    'of those, present': [...unknown].filter((key) => stored.has(key)).length,
    'replies checked': replies,
    ...wrong,
  });
  for (const [what, count] of Object.entries(wrong)) assert.equal(count, 0, what);
}

/** Clients move between workers, so descriptors are judged in total. */
function checkFootprints(before, after) {
  const survivors = [...before.keys()].filter((pid) => after.has(pid));
  const sumOf = (pids, footprints) => {
    const sum = (field) => pids.reduce((total, pid) => total + footprints.get(pid)[field], 0);
    return { processes: pids.length, 'memory (MB)': sum('megabytes'), descriptors: sum('descriptors') };
  };
  console.table({
    'all, at the start': sumOf([...before.keys()], before),
    'all, at the end': sumOf([...after.keys()], after),
    'never killed, at the start': sumOf(survivors, before),
    'never killed, at the end': sumOf(survivors, after),
  });
  console.log("A worker that is never killed takes on its dead sibling's clients, at one descriptor each.");
  assert.equal(after.size, before.size, 'every process was replaced');
  assert.equal(survivors.length, 2, 'one primary and one of its workers were never killed');
  const total = (footprints) => sumOf([...footprints.keys()], footprints).descriptors;
  assert(total(after) <= total(before) + SLACK.descriptors, 'descriptors end level');
}

export const plainFaults = {
  title: `${TENANTS.length} tenants write through two proxies of two workers each, while parts are killed`,
  needs: [],
  run: runPlain,
};

export const guardedFaults = {
  title: 'The same, hardened, with TLS on both sides and 1 GiB for each process, beside a tenant that hogs memory',
  needs: ['prlimit'],
  run: runGuarded,
};
