import { afterAll, beforeAll } from 'vitest';
import { parseConfig } from '../../src/config/load-config.js';
import { hardenDatabase } from '../../src/harden/harden.js';
import { createDatabase, serverVersion } from './postgres.js';
import { startTestProxy } from './proxy.js';

/** What stands between « and » is only in the database that has a tenant column. */
const structure = () => `
  CREATE EXTENSION btree_gist;
  CREATE TABLE ports (code text PRIMARY KEY, tenant_id int, UNIQUE (tenant_id, code));
  CREATE TABLE boats (id int, name text NOT NULL, port text REFERENCES ports, «tenant_id int NOT NULL DEFAULT 1,»
    tons int DEFAULT 5 CHECK (tons > 0), flags text[], PRIMARY KEY («tenant_id,» id),
    CONSTRAINT boats_name UNIQUE («tenant_id,» name) INCLUDE (tons) «, CHECK (tenant_id > 0)»);
  COMMENT ON COLUMN boats.tons IS 'laden';
  CREATE UNIQUE INDEX boats_lower ON boats («tenant_id,» lower(name) text_pattern_ops, tons DESC) WHERE name <> '(tenant_id, x';
  CREATE INDEX boats_port ON boats (port COLLATE "C" «, tenant_id DESC», tons);
  CREATE INDEX boats_tons ON boats (tons) «INCLUDE (tenant_id)»;
  «CREATE INDEX ON boats (tenant_id); CREATE INDEX ON boats (coalesce(tenant_id, 0), id);»
  CREATE STATISTICS boats_both ON name, tons FROM boats;
  CREATE TABLE berths («"Org Id" int NOT NULL,» n int, boat int, spare int, during int4range, PRIMARY KEY (n «, "Org Id"»),
    CONSTRAINT berths_boat FOREIGN KEY («"Org Id",» boat) REFERENCES boats («tenant_id,» id) ON DELETE CASCADE DEFERRABLE,
    CONSTRAINT berths_spare FOREIGN KEY («"Org Id",» spare) REFERENCES boats («tenant_id,» id)
      ${serverVersion() < 150_000 ? '' : 'ON DELETE SET NULL «(spare)»'},
    CONSTRAINT berths_free EXCLUDE USING gist («"Org Id" WITH =,» boat WITH =, during WITH &&));
  CREATE TRIGGER same BEFORE UPDATE OF boat ON berths FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger();
  CREATE TABLE trips (note text CHECK (note <> 'x, 1'), «tenant_id int NOT NULL,» day int,
    CONSTRAINT trips_day UNIQUE («tenant_id,» day)) PARTITION BY RANGE (day);
  CREATE TABLE early_trips (note text CONSTRAINT trips_note_check CHECK (note <> 'x, 1'), «tenant_id int NOT NULL,» day int,
    CONSTRAINT early_day UNIQUE («tenant_id,» day));
  ALTER TABLE trips ATTACH PARTITION early_trips FOR VALUES FROM (0) TO (10);
  CREATE VIEW heavy AS SELECT * FROM boats WHERE tons > 9;
  CREATE VIEW moored AS SELECT b.id, b.name, count(*) FROM boats b, berths e WHERE e.boat = b.id GROUP BY «b.tenant_id,» b.id;
  INSERT INTO boats (id, name) VALUES (1, 'Ark, (the) 1');
  INSERT INTO berths («"Org Id",» n, boat) VALUES («1,» 1, 1);
  «INSERT INTO boats (tenant_id, id, name) VALUES (2, 1, 'FOREIGN');»`;

/** For the enclosing file: a proxy that hides the tenant column, and a plain database that never had one. */
export function useHiddenColumnTwins({ hardened }) {
  const twins = {};
  beforeAll(async () => {
    const [database, plain] = await Promise.all([
      createDatabase(structure().replace(/[«»]/g, '')),
      createDatabase(structure().replace(/«.*?»/g, '')),
    ]);
    const settings = {
      hide_tenant_column: true,
      hardened,
      tables: { ports: 'global', berths: { column: 'Org Id' } },
      tenants: { skipper: { id: 1 } },
      logins: { skipper: { password: 'pw', tenant: 'skipper' } },
    };
    const { rules } = parseConfig({ ...settings, databases: { main: { url: database.url } } });
    if (hardened) await hardenDatabase(database.owner, rules, {});
    const proxy = await startTestProxy(database, settings);
    const url = `postgres://skipper:pw@127.0.0.1:${proxy.port}/${database.name}`;
    Object.assign(twins, { database, plain, proxy, url, client: await proxy.connect('skipper') });
  });
  afterAll(async () => {
    await twins.proxy?.close();
    await Promise.all([twins.database?.drop(), twins.plain?.drop()]);
  });
  return twins;
}
