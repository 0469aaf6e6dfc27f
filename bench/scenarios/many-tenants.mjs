import { counted, speed } from '../rig/findings.mjs';
import { race } from '../rig/race.mjs';
import { createInvoices, inTransaction, READ, startShopProxy } from '../rig/shop.mjs';

const FEW = 100;

/** Both tables have as many rows, and all are read, so Postgres has the same work. */
async function contender(rig, tenants, rows) {
  const table = `invoices_of_${tenants}`;
  await createInvoices(rig, table, tenants, rows / tenants);
  const { chooser } = await startShopProxy(rig, tenants);
  const statements = inTransaction('partywall.tenant', ':tenant', READ.replace('invoices', table));
  return [chooser, statements, { tenant: [1, tenants], id: [1, rows / tenants] }];
}

async function run(rig) {
  const many = rig.quick ? 1_000 : 100_000;
  const [withFew, withMany] = await race(
    rig,
    {},
    {
      [`${FEW} tenants`]: await contender(rig, FEW, 2 * many),
      [`${counted(many)} tenants`]: await contender(rig, many, 2 * many),
    },
  );
  return [speed(`${counted(many)} tenants`, `partywall with ${FEW}`, withMany / withFew, 0.9)];
}

export default { title: 'Many tenants against few, with any one chosen in each transaction', needs: ['pgbench'], run };
