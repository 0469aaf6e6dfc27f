import pg from 'pg';
import { onTestFinished } from 'vitest';
import { readCatalog } from '../../src/catalog/read-catalog.js';
import { parseConfig } from '../../src/config/load-config.js';
import { hardenDatabase } from '../../src/harden/harden.js';
import { createDatabase } from './postgres.js';
import { startTestProxy } from './proxy.js';

const FIXTURE = `
  CREATE TABLE units (unit text PRIMARY KEY);
  INSERT INTO units VALUES ('kg');
  CREATE TABLE goods (id serial PRIMARY KEY, tenant_id int NOT NULL, maker int, name text, unit text REFERENCES units);
  CREATE INDEX ON goods (tenant_id);
  INSERT INTO goods (tenant_id, maker, name) VALUES (1, 2, 'bread'), (2, 1, 'rose');
  CREATE TABLE "Büro ""log""" (tenant_id varchar(8), day int) PARTITION BY LIST (day);
  CREATE TABLE any_day PARTITION OF "Büro ""log""" DEFAULT;
  INSERT INTO any_day VALUES ('1', 1), ('2', 2), ('', 3);
  CREATE TABLE vault AS SELECT 'key' AS secret;
  GRANT SELECT (secret) ON vault TO PUBLIC;
  CREATE TABLE unruled (note text);
  CREATE VIEW names AS SELECT id, tenant_id, name FROM goods;
  CREATE MATERIALIZED VIEW stock AS SELECT tenant_id, count(*)::int FROM goods GROUP BY 1;
  CREATE SCHEMA tenant_tailor;
  CREATE TABLE tenant_tailor.suits (id serial, name text);
  CREATE FUNCTION all_goods() RETURNS text LANGUAGE sql STABLE AS $$SELECT string_agg(name, ',' ORDER BY id) FROM goods$$;
  REVOKE EXECUTE ON FUNCTION all_goods FROM PUBLIC;`;

const SETTINGS = {
  tables: { units: 'global', vault: 'hidden' },
  functions: { trusted: ['all_goods'] },
  tenants: { baker: { id: 1 }, florist: { id: 2 }, tailor: { isolation: 'schema' } },
};

/** All that hardening touches. No privileges at all is how Postgres spells the default ones. */
const STATE = `
  SELECT format('%s %s %s', oid::regclass, relrowsecurity,
    coalesce(relacl, acldefault(CASE relkind WHEN 'S' THEN 's' ELSE 'r' END::"char", relowner))) FROM pg_class
  UNION ALL SELECT format('%s %s', nspname, coalesce(nspacl, acldefault('n', nspowner))) FROM pg_namespace
  UNION ALL SELECT format('%s %s', proname, proacl) FROM pg_proc WHERE proacl IS NOT NULL
  UNION ALL SELECT p::text FROM pg_policies p
  UNION ALL SELECT d::text FROM pg_default_acl d
  UNION ALL SELECT rolname FROM pg_roles WHERE strpos(rolname, current_database()) > 0
  ORDER BY 1`;

export const rowsOf = async (client, text, values = []) =>
  (await client.query({ text, values, rowMode: 'array' })).rows;

/** A database to harden, with two row tenants and a schema tenant. It ends with the test. */
export async function openHardenableDatabase(sql = '') {
  const database = await createDatabase(FIXTURE + sql);
  const { owner } = database;
  const proxies = [];
  onTestFinished(async () => {
    for (const proxy of proxies) await proxy.close();
    await database.drop();
  });
  const catalog = () => readCatalog(owner, 'tenant_');

  /** Runs `text` as `role` on a direct connection, and undoes it. */
  async function as(role, text, id = undefined) {
    await owner.query(`BEGIN; SET LOCAL ROLE ${pg.escapeIdentifier(role)}`);
    try {
      if (id !== undefined) await owner.query(`SELECT set_config('partywall.tenant_id', $1, true)`, [id]);
      return await rowsOf(owner, text);
    } finally {
      await owner.query('ROLLBACK');
    }
  }

  return {
    database,
    owner,
    catalog,
    as,
    asTenant: (id, text) => as(`partywall_tenant_${database.name}`, text, id),
    state: () => rowsOf(owner, STATE),
    harden({ tables = {}, ...options } = {}) {
      const { rules } = parseConfig({
        ...SETTINGS,
        tables: { ...SETTINGS.tables, ...tables },
        databases: { main: { url: database.url } },
        logins: { baker: { password: 'pw', tenant: 'baker' } },
      });
      return hardenDatabase(owner, rules, options);
    },
    async serve(settings = {}) {
      proxies.push(await startTestProxy(database, { ...SETTINGS, pool_size: 1, hardened: true, ...settings }));
      return proxies.at(-1);
    },
  };
}
