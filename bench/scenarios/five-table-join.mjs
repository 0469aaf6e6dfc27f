import { speed } from '../rig/findings.mjs';
import { race } from '../rig/race.mjs';
import { query } from '../rig/rig.mjs';
import { openShop, TENANT } from '../rig/shop.mjs';

const ROWS_EACH = 50;
/** Each row points to one in the next table. */
const TABLES = ['shipments', 'orders', 'customers', 'addresses', 'regions'];

const create = (table, tenants) => `
  CREATE TABLE ${table} AS
  SELECT tenant_id, id, 1 + id * 7 % ${ROWS_EACH} AS parent_id, md5('${table}' || tenant_id || '/' || id) AS name
  FROM generate_series(1, ${tenants}) tenant_id, generate_series(1, ${ROWS_EACH}) id ORDER BY 1, 2;
  ALTER TABLE ${table} ADD PRIMARY KEY (tenant_id, id)`;

const JOIN = [
  `SELECT ${TABLES.map((table) => `${table}.name AS ${table}`).join(', ')} FROM ${TABLES[0]}`,
  ...TABLES.slice(1).map((table, index) => `JOIN ${table} ON ${table}.id = ${TABLES[index]}.parent_id`),
  `WHERE ${TABLES[0]}.id = :id`,
].join(' ');

const FILTERED_JOIN = [JOIN, ...TABLES.map((table) => `${table}.tenant_id = ${TENANT}`)].join(' AND ');

async function run(rig) {
  const { tenants, pgbouncer, partywall } = await rig.shared(openShop);
  await query(rig.direct, TABLES.map((table) => create(table, tenants)).join(';'));
  await query(rig.direct, `VACUUM ANALYZE ${TABLES.join(', ')}`);
  const variables = { id: [1, ROWS_EACH] };
  const [unprotected, ours] = await race(
    rig,
    { variables },
    {
      'PgBouncer, filters written by hand': [pgbouncer, FILTERED_JOIN],
      partywall: [partywall.bound, JOIN],
    },
  );
  return [speed('A five-table join', 'unprotected PgBouncer', ours / unprotected, 2)];
}

export default {
  title: 'A five-table join in unnamed statements, as most ORMs send it',
  needs: ['pgbench', 'pgbouncer'],
  run,
};
