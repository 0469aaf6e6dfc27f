import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { cost, counted, speed } from '../rig/findings.mjs';
import { footprintOf } from '../rig/processes.mjs';
import { race } from '../rig/race.mjs';
import { connect } from '../rig/rig.mjs';
import { ANY_ROW, openShop, READ, startShopProxy } from '../rig/shop.mjs';

const LOGINS_AT_ONCE = 50;
const SPARE_FILES = 500;

function requireOpenFiles(needed) {
  const limit = Number(execFileSync('sh', ['-c', 'ulimit -n'], { encoding: 'utf8' }));
  if (limit < needed) throw new Error(`this needs ${needed} open files and may have ${limit}; raise \`ulimit -Hn\``);
}

/** Clients of every tenant, each of which reads a row and falls silent. */
async function gather(rig, target, size, tenants) {
  const crowd = [];
  const join = async (place) => {
    const client = await connect(rig, { ...target, user: `${target.user}.${1 + (place % tenants)}` });
    assert.equal((await client.query(READ.replace(':id', '$1'), [1])).rowCount, 1);
    return client;
  };
  while (crowd.length < size) {
    const batch = Array.from({ length: LOGINS_AT_ONCE }, (_, index) => join(crowd.length + index));
    crowd.push(...(await Promise.all(batch)));
  }
  return crowd;
}

async function run(rig) {
  const size = rig.quick ? 200 : 10_000;
  requireOpenFiles(size + SPARE_FILES);
  const { tenants } = await rig.shared(openShop);
  const alone = await startShopProxy(rig, tenants);
  const crowded = await startShopProxy(rig, tenants);
  const crowd = await gather(rig, crowded.chooser, size, tenants);

  const [without, beside] = await race(
    rig,
    { variables: ANY_ROW },
    {
      'no idle clients': [alone.bound, READ],
      [`${counted(size)} idle clients`]: [crowded.bound, READ],
    },
  );
  assert(!crowd.some(({ connection }) => connection.stream.destroyed), 'every idle client must still be connected');

  // The same load has warmed both proxies, so what one holds beyond the other is the crowd's.
  const [base, total] = [alone, crowded].map(({ pid }) => footprintOf(pid).megabytes);
  console.log(`Resident memory: ${base} MB without them, ${total} MB with them`);
  return [
    speed(`Point reads beside ${counted(size)} idle clients`, 'partywall with none', beside / without, 0.9),
    cost('Memory for each idle client', ((total - base) * 1_024) / size, ' kB', 20),
  ];
}

export default {
  title: 'Idle clients: their memory, and the speed that active ones keep',
  needs: ['pgbench', 'pgbouncer'],
  run,
};
