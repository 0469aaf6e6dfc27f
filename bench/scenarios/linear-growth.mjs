import assert from 'node:assert/strict';
import { GCProfiler, getHeapStatistics } from 'node:v8';
import { loadConfig } from '../../dist/config/load-config.js';
import { readScope } from '../../dist/inspect/inspection.js';
import { planText } from '../../dist/isolation/plan-text.js';
import { median } from '../rig/compare.mjs';
import { cost, counted } from '../rig/findings.mjs';
import { connect, query } from '../rig/rig.mjs';

const FACTOR = 10;
/** Linear growth is 10× and quadratic 100×. The rest is room for noise. */
const MOST_GROWTH = 15;
const SAMPLE_MS = 100;
const WARM_UP_MS = 500;

const list = (length, item, separator) => Array.from({ length }, (_, index) => item(index)).join(separator);

const insert = (rows) => `INSERT INTO t0 (id, memo) VALUES ${list(rows, (id) => `(${id}, 'memo ${id}')`, ', ')}`;
const join = (tables) =>
  `SELECT t0.memo FROM t0 ${list(tables - 1, (i) => `JOIN t${i + 1} ON t${i + 1}.id = t${i}.id`, ' ')}`;

/** One call's time, and the JavaScript heap that it allocates, kept or not. That bounds its peak from above. */
async function sample(work, duration = SAMPLE_MS) {
  const profiler = new GCProfiler();
  profiler.start();
  const before = getHeapStatistics().used_heap_size;
  const start = performance.now();
  let calls = 0;
  for (; performance.now() - start < duration; calls++) await work();
  const ms = (performance.now() - start) / calls;
  let bytes = getHeapStatistics().used_heap_size - before;
  for (const { beforeGC, afterGC } of profiler.stop().statistics)
    bytes += beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize;
  return { ms, kB: bytes / calls / 1_024 };
}

async function growth(rig, label, usual, workOf) {
  const sizes = [usual, usual * FACTOR];
  const works = [await workOf(sizes[0]), await workOf(sizes[1])];
  const samples = [[], []];
  for (const work of works) await sample(work, WARM_UP_MS);
  for (let round = 0; round < rig.rounds; round++)
    for (const side of round % 2 ? [1, 0] : [0, 1]) samples[side].push(await sample(works[side]));

  const name = label(sizes.map(counted).join(' → '));
  return Object.entries({ time: 'ms', memory: 'kB' }).map(([what, unit]) => {
    const [small, large] = samples.map((side) => median(side.map((one) => one[unit])));
    console.log(`  ${name}: ${small.toFixed(2)} → ${large.toFixed(2)} ${unit}`);
    return cost(`${name}: ${what}`, large / small, '×', MOST_GROWTH);
  });
}

/** Gives a function that reads the scope of a row tenant from a new database with this many tables. */
async function databaseOf(rig, tables) {
  const database = `tables_${tables}`;
  await query(rig.direct, `CREATE DATABASE ${database}`);
  const client = await connect(rig, { ...rig.direct, database });
  await client.query(list(tables, (index) => `CREATE TABLE t${index} (tenant_id int, id int, memo varchar(80))`, ';'));
  await client.query('ANALYZE');
  const logins = { app: { password: rig.direct.password, tenants: 'all' } };
  const { rules } = loadConfig(rig.file(JSON.stringify({ databases: { main: { url: rig.url } }, logins })));
  return () => readScope(client, rules, { id: '1', isolation: 'row' });
}

const plans = (sql, scope) => () => {
  const { kind, message } = planText(sql, scope);
  assert.equal(kind, 'plan', message);
};

async function run(rig) {
  const [rows, joined, tables] = rig.quick ? [20, 2, 5] : [1_000, 10, 100];
  const readers = new Map();
  for (const size of [tables, tables * FACTOR]) readers.set(size, await databaseOf(rig, size));
  const scope = await readers.get(tables * FACTOR)();
  const inCatalog = async (size) => plans(join(5), await readers.get(size)());
  return [
    ...(await growth(
      rig,
      (n) => `Planning an INSERT of ${n} rows`,
      rows,
      (size) => plans(insert(size), scope),
    )),
    ...(await growth(
      rig,
      (n) => `Planning a join of ${n} tables`,
      joined,
      (size) => plans(join(size), scope),
    )),
    ...(await growth(rig, (n) => `Planning in a catalog of ${n} tables`, tables, inCatalog)),
    ...(await growth(
      rig,
      (n) => `Reading a catalog of ${n} tables`,
      tables,
      (size) => readers.get(size),
    )),
  ];
}

export default {
  title: `Time and allocated memory at ${FACTOR} times the usual statement size and table count, with no plan cache`,
  needs: [],
  run,
};
