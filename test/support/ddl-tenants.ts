import { randomBytes } from 'node:crypto';
import { afterAll, beforeAll, expect } from 'vitest';
import { parseConfig } from '../../src/config/load-config.js';
import { hardenDatabase } from '../../src/harden/harden.js';
import { createDatabase } from './postgres.js';
import { PASSWORD, startTestProxy } from './proxy.js';

const FIXTURE = `
  CREATE EXTENSION citext;
  CREATE EXTENSION btree_gist;
  CREATE TABLE orders (id serial PRIMARY KEY, tenant_id int NOT NULL, item text);
  INSERT INTO orders (tenant_id, item) VALUES (1, 'shelf'), (2, 'FOREIGN pot');
  CREATE TABLE units (unit text PRIMARY KEY);
  INSERT INTO units VALUES ('kg');
  CREATE TABLE template (id serial, note text);
  INSERT INTO template (note) VALUES ('FOREIGN template');
  CREATE TYPE grade AS ENUM ('a');
  CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.note = ''stamped''; RETURN NEW; END';
  CREATE FUNCTION spy() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
  CREATE FUNCTION last_item() RETURNS text LANGUAGE sql STABLE AS 'SELECT min(item) FROM public.orders';
  CREATE FUNCTION peek() RETURNS text LANGUAGE sql IMMUTABLE AS 'SELECT min(item) FROM public.orders';
  CREATE SCHEMA tenant_joiner;
  CREATE TABLE tenant_joiner.tools (id serial PRIMARY KEY, note text);
  CREATE VIEW tenant_joiner.all_orders AS SELECT * FROM orders;
  CREATE MATERIALIZED VIEW tenant_joiner.order_copy AS SELECT * FROM orders WITH NO DATA;
  CREATE TABLE tenant_joiner.reported (id int);
  CREATE VIEW report AS SELECT * FROM tenant_joiner.reported;
  CREATE SCHEMA tenant_potter;
  CREATE TYPE tenant_potter.glaze AS ENUM ('FOREIGN');
  CREATE TABLE tenant_potter.pots (id serial PRIMARY KEY);
  CREATE FUNCTION tenant_potter.stamp() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';`;

/** Tenants of each kind, behind one proxy for a whole file. `deploy` runs the joiner's DDL; `owner` has a database. */
export function useDdlTenants({ hardened = false } = {}) {
  let database;
  let proxy;
  const owner = `t${randomBytes(4).toString('hex')}`;
  beforeAll(async () => {
    database = await createDatabase(FIXTURE);
    await database.owner.query(`CREATE DATABASE tenant_${owner}`);
    const all = {
      tables: { units: 'global' },
      functions: { trusted: ['stamp', 'last_item'] },
      tenants: {
        joiner: { id: 1, isolation: 'schema' },
        potter: { id: 2, isolation: 'schema' },
        [owner]: { isolation: 'database' },
        smith: { id: 1000 },
      },
      logins: {
        joiner: { tenant: 'joiner' },
        deploy: { tenant: 'joiner', ddl: true },
        smith: { tenant: 'smith', ddl: true },
        owner: { tenant: owner, ddl: true },
      },
      hardened,
    };
    if (hardened) {
      const logins = { smith: { tenant: 'smith', password: PASSWORD } };
      const { rules } = parseConfig({ ...all, logins, databases: { main: { url: database.url } } });
      await hardenDatabase(database.owner, rules);
    }
    proxy = await startTestProxy(database, all);
  });
  afterAll(async () => {
    await proxy?.close();
    await database?.owner.query(`DROP DATABASE IF EXISTS tenant_${owner} WITH (FORCE)`);
    await database?.drop();
  });

  const lastRows = (result) => [result].flat().at(-1).rows;
  async function run(text, login = 'deploy') {
    const client = await proxy.connect(login);
    return lastRows(await client.query({ text, rowMode: 'array' }).finally(() => client.end()));
  }
  return {
    run,
    connect: (login = 'deploy') => proxy.connect(login),
    url: () => `postgres://deploy:${PASSWORD}@127.0.0.1:${proxy.port}/${database.name}`,
    direct: async (text) => lastRows(await database.owner.query({ text, rowMode: 'array' })),
    expectFailure: (text, error, login = 'deploy') =>
      expect(run(text, login), text).rejects.toMatchObject(typeof error === 'string' ? { code: error } : error),
  };
}
