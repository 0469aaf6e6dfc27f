import { speed } from '../rig/findings.mjs';
import { race } from '../rig/race.mjs';
import { ANY_ROW, openShop, READ } from '../rig/shop.mjs';

async function run(rig) {
  const { pgbouncer, partywall } = await rig.shared(openShop);
  const choice = "SELECT set_config('partywall.tenant', :client, false)";
  const [unprotected, ours] = await race(
    rig,
    {},
    {
      'PgBouncer, filter written by hand': [pgbouncer, `${READ} AND tenant_id = :client`, ANY_ROW, 'SELECT 1'],
      partywall: [partywall.chooser, READ, ANY_ROW, choice],
    },
  );
  return [speed('Point reads, each client another tenant', 'unprotected PgBouncer', ours / unprotected)];
}

export default {
  title: 'Point reads with another tenant for each client',
  needs: ['pgbench', 'pgbouncer'],
  run,
};
