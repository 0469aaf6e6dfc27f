import assert from 'node:assert/strict';
import { cost, counted } from '../rig/findings.mjs';
import { footprintOf } from '../rig/processes.mjs';
import { connect, query } from '../rig/rig.mjs';
import { startShopProxy, TENANT } from '../rig/shop.mjs';

const MOST_PARAMETERS = 65_535;

const rowsOf = (count, row) => Array.from({ length: count }, (_, id) => `(${row(id)})`).join(', ');
const literals = (id) => `${id}, ${id}.5, ${id % 7 ? `'memo ${id}'` : 'NULL'}`;

function statements(rows) {
  const bound = Math.min(rows, MOST_PARAMETERS / 3);
  return [
    {
      title: `${counted(rows)} rows`,
      rows,
      text: `INSERT INTO bills (id, total, memo) VALUES ${rowsOf(rows, literals)}`,
    },
    {
      title: `${counted(rows)} rows with the tenant column and ON CONFLICT`,
      rows,
      text: `INSERT INTO bills VALUES ${rowsOf(rows, (id) => `${TENANT}, ${literals(id)}`)}
        ON CONFLICT (tenant_id, id) DO UPDATE SET memo = excluded.memo RETURNING id`,
    },
    {
      title: `${counted(3 * bound)} parameters`,
      rows: bound,
      text: `INSERT INTO bills VALUES ${rowsOf(bound, (id) => [1, 2, 3].map((place) => `$${3 * id + place}`))}`,
      values: Array.from({ length: bound }, (_, id) => [TENANT, id, id]).flat(),
    },
  ];
}

/** Each on a new proxy, so that it pays for starting a thread and the peak is its own. */
async function measure(rig, { title, rows, text, values }) {
  await query(rig.direct, 'TRUNCATE bills');
  const { pid, bound } = await startShopProxy(rig, TENANT);
  const client = await connect(rig, bound);
  await client.query('TABLE bills');
  const before = footprintOf(pid).megabytes;
  const {
    rows: [{ started }],
  } = await client.query('SELECT clock_timestamp() AS started');
  assert.equal((await client.query(text, values)).rowCount, rows);
  // A transaction's time is when Postgres received its first message.
  const {
    rows: [{ arrived }],
  } = await client.query('SELECT min(arrived) AS arrived FROM bills');
  return [
    cost(`An INSERT of ${title}: time until Postgres has it`, (arrived - started) / 1_000, ' s', 2),
    cost(`An INSERT of ${title}: extra memory at the peak`, footprintOf(pid).peak - before, ' MB', 300),
  ];
}

async function run(rig) {
  await query(
    rig.direct,
    `CREATE TABLE bills (tenant_id int, id int, total numeric, memo text,
       arrived timestamptz DEFAULT now(), PRIMARY KEY (tenant_id, id))`,
  );
  const findings = [];
  for (const statement of statements(rig.quick ? 5_000 : 100_000)) findings.push(...(await measure(rig, statement)));
  return findings;
}

export default { title: 'Planning one large INSERT: its time and memory', needs: [], run };
