import { speed } from '../rig/findings.mjs';
import { race } from '../rig/race.mjs';
import { ANY_ROW, CLIENTS, FILTERED_READ, openShop, POOL_SIZE, READ, securedRead, TENANT } from '../rig/shop.mjs';

async function run(rig) {
  const { pgbouncer, partywall } = await rig.shared(openShop);
  const [unprotected, ours, secured, direct] = await race(
    rig,
    { variables: ANY_ROW },
    {
      'PgBouncer, filter written by hand': [pgbouncer, FILTERED_READ],
      partywall: [partywall.bound, READ],
      'PgBouncer, row-level security': [pgbouncer, securedRead(`'${TENANT}'`)],
      'direct, filter written by hand': [rig.direct, FILTERED_READ],
    },
  );
  return [
    speed('Point reads', 'unprotected PgBouncer', ours / unprotected, 1),
    speed('Point reads', 'PgBouncer with row-level security', ours / secured, 3),
    speed('Point reads', 'a direct connection', ours / direct),
  ];
}

export default {
  title: `Point reads with the tenant fixed at login: extended protocol, ${CLIENTS} clients, a pool of ${POOL_SIZE}`,
  needs: ['pgbench', 'pgbouncer'],
  run,
};
