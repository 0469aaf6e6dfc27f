import { counted, speed } from '../rig/findings.mjs';
import { race } from '../rig/race.mjs';
import { ANY_ROW, inTransaction, openShop, READ, securedRead } from '../rig/shop.mjs';

async function run(rig) {
  const { tenants, pgbouncer, partywall } = await rig.shared(openShop);
  const variables = { ...ANY_ROW, tenant: [1, tenants] };
  const [secured, ours] = await race(
    rig,
    { variables },
    {
      'PgBouncer, row-level security': [pgbouncer, securedRead(':tenant')],
      partywall: [partywall.chooser, inTransaction('partywall.tenant', ':tenant', READ)],
    },
  );
  const work = `One of ${counted(tenants)} tenants in each transaction`;
  return [speed(work, 'PgBouncer with row-level security', ours / secured, 1)];
}

export default {
  title: 'Point reads that choose their tenant: BEGIN, set_config, the read, COMMIT',
  needs: ['pgbench', 'pgbouncer'],
  run,
};
