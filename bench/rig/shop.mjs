import { cheapVerifier } from './cheap-logins.mjs';
import { query } from './rig.mjs';
import { runPartywall, startPgBouncer } from './servers.mjs';

export const CLIENTS = 16;
export const POOL_SIZE = 8;
export const ROWS_EACH = 200;
/** The tenant that the rig's own user is bound to. */
export const TENANT = 7;

export const READ = 'SELECT total, memo FROM invoices WHERE id = :id';
export const FILTERED_READ = `${READ} AND tenant_id = ${TENANT}`;
export const ANY_ROW = { id: [1, ROWS_EACH] };

export const inTransaction = (setting, tenant, read) => [
  'BEGIN',
  `SELECT set_config('${setting}', ${tenant}, true)`,
  read,
  'COMMIT',
];

/** The point read as it is sent when Postgres's row-level security does the filtering. */
export const securedRead = (tenant) =>
  inTransaction('app.tenant', tenant, READ.replace('invoices', 'secured_invoices'));

export async function createInvoices(rig, table, tenants, rowsEach) {
  await query(
    rig.direct,
    `CREATE TABLE ${table} AS SELECT tenant_id, id, id * 1.5 AS total, md5(tenant_id || '/' || id) AS memo
     FROM generate_series(1, ${tenants}) tenant_id, generate_series(1, ${rowsEach}) id ORDER BY 1, 2;
     ALTER TABLE ${table} ADD PRIMARY KEY (tenant_id, id)`,
  );
  await query(rig.direct, `VACUUM ANALYZE ${table}`);
}

/** A proxy whose tenants are named by their ids. `bound` logs in as one of them, and `chooser` may be any. */
export async function startShopProxy(rig, tenantCount, settings = {}) {
  const { direct } = rig;
  const password = await rig.shared(cheapVerifier);
  const { port, child } = await runPartywall(rig, {
    poolSize: POOL_SIZE,
    tenants: Object.fromEntries(Array.from({ length: tenantCount }, (_, index) => [index + 1, { id: index + 1 }])),
    logins: {
      [direct.user]: { password, tenant: `${TENANT}` },
      app: { password, tenants: 'all' },
    },
    ...settings,
  });
  return { pid: child.pid, bound: { ...direct, port }, chooser: { ...direct, port, user: 'app' } };
}

/** The data and the two poolers that the speed scenarios have in common. Pass it to `rig.shared`. */
export async function openShop(rig) {
  const secret = await rig.shared(cheapVerifier);
  const tenants = rig.quick ? 20 : 1_000;
  await createInvoices(rig, 'invoices', tenants, ROWS_EACH);
  await createInvoices(rig, 'secured_invoices', tenants, ROWS_EACH);
  await query(
    rig.direct,
    `ALTER TABLE secured_invoices ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
     CREATE POLICY own_rows ON secured_invoices USING (tenant_id = current_setting('app.tenant')::int)`,
  );
  const pgbouncer = { ...rig.direct, port: await startPgBouncer(rig, { poolSize: POOL_SIZE, secret }) };
  return { tenants, pgbouncer, partywall: await startShopProxy(rig, tenants) };
}
