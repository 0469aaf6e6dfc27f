import { speed } from '../rig/findings.mjs';
import { race } from '../rig/race.mjs';
import { ANY_ROW, FILTERED_READ, openShop, READ } from '../rig/shop.mjs';

async function run(rig) {
  const { partywall } = await rig.shared(openShop);
  const load = { protocol: 'prepared', variables: ANY_ROW };
  const [direct, ours] = await race(rig, load, {
    'direct, filter written by hand': [rig.direct, FILTERED_READ],
    partywall: [partywall.bound, READ],
  });
  return [speed('Point reads that the client prepares', 'a direct connection', ours / direct, 0.5)];
}

export default {
  title: 'Point reads that the client prepares itself, which PgBouncer before 1.21 cannot pool',
  needs: ['pgbench', 'pgbouncer'],
  run,
};
