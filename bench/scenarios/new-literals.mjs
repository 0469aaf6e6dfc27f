import { speed } from '../rig/findings.mjs';
import { race } from '../rig/race.mjs';
import { ANY_ROW, FILTERED_READ, openShop, READ } from '../rig/shop.mjs';

/** Every total is below the ceiling, which is drawn from so many values that no text comes twice. */
const LOAD = { protocol: 'simple', variables: { ...ANY_ROW, ceiling: [1e14, 9e14] } };
const BELOW_CEILING = 'AND total < :ceiling';

async function run(rig) {
  const { pgbouncer, partywall } = await rig.shared(openShop);
  const [unprotected, ours] = await race(rig, LOAD, {
    'PgBouncer, filter written by hand': [pgbouncer, `${FILTERED_READ} ${BELOW_CEILING}`],
    partywall: [partywall.bound, `${READ} ${BELOW_CEILING}`],
  });
  return [speed('Simple protocol, new literals each time', 'unprotected PgBouncer', ours / unprotected, 0.6)];
}

export default {
  title: 'Point reads in the simple protocol, with new literals in every statement',
  needs: ['pgbench', 'pgbouncer'],
  run,
};
