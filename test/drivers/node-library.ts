import { afterAll, beforeAll, beforeEach, expect, test, vi } from 'vitest';
import { createDatabase } from '../support/postgres.js';
import { PASSWORD, startTestProxy } from '../support/proxy.js';

const tables = (schema, tenantColumn = '') => `
  CREATE TABLE ${schema}.authors (id serial PRIMARY KEY, ${tenantColumn} name text NOT NULL);
  CREATE TABLE ${schema}.books (id serial PRIMARY KEY, ${tenantColumn} author_id int REFERENCES ${schema}.authors,
    title text NOT NULL, cover cover NOT NULL DEFAULT 'soft', tags text[], details jsonb);`;

const STRUCTURE = `
  CREATE TYPE cover AS ENUM ('soft', 'hard');
  CREATE SCHEMA tenant_west;
  CREATE TABLE tenant_west.ledger (entry text);
  CREATE SCHEMA tenant_east;
  ${tables('public', 'tenant_id int NOT NULL,')} ${tables('tenant_east')}`;

/** One of south's books points at north's author, so a join that filters only one side shows. */
const ROWS = `
  TRUNCATE authors, books, tenant_east.authors, tenant_east.books RESTART IDENTITY;
  INSERT INTO authors (tenant_id, name) VALUES (1, 'north author'), (2, 'south author');
  INSERT INTO books (tenant_id, author_id, title) VALUES (1, 1, 'north book'), (2, 2, 'south book'), (2, 1, 'stray');
  INSERT INTO tenant_east.authors (name) VALUES ('east author');
  INSERT INTO tenant_east.books (author_id, title) VALUES (1, 'east book');`;

const STORED = `
  SELECT concat_ws(' ', (ARRAY['north', 'south'])[tenant_id], title) AS line FROM books
  UNION ALL SELECT 'east ' || title FROM tenant_east.books ORDER BY 1`;

const TENANTS = ['north', 'south', 'east'];
const UNTOUCHED = ['east east book', 'north north book', 'south south book', 'south stray'];

/** What an app does, written in one driver's own idiom. */
interface App {
  /** `author: title` for each book that has an author. */
  join(): Promise<string[]>;
  /** Returns the new id. */
  add(title: string): Promise<number>;
  rename(from: string, to: string): Promise<unknown>;
  remove(title: string): Promise<unknown>;
  /** Adds a book in a transaction, and calls `beforeCommit` inside it. */
  addInTransaction(title: string, beforeCommit: () => void): Promise<unknown>;
  introspect(): Promise<{ tables: string[]; bookColumns: string[] }>;
  /** Each reads the titles of books that have an author, choosing the tenant as docs/clients.md shows. */
  perRequest: Record<string, (tenant: string) => Promise<string[]>>;
  close(): Promise<unknown>;
}

/** Declares the tests that every driver must pass: two row tenants and a schema tenant share two connections. */
export function testDriver<Opened extends App>(open: (url: string) => Opened | Promise<Opened>) {
  const apps = {} as Record<string, Opened>;
  let database;
  let proxy;
  const everyTenant = (work) => Promise.all(TENANTS.map((tenant) => work(apps[tenant], tenant)));
  const stored = async () => (await database.owner.query(STORED)).rows.map(({ line }) => line).sort();
  const withEach = (title) => [...UNTOUCHED, ...TENANTS.map((tenant) => `${tenant} ${title}`)].sort();

  beforeAll(async () => {
    database = await createDatabase(STRUCTURE);
    proxy = await startTestProxy(database, {
      pool_size: 2,
      tenants: { north: { id: 1 }, south: { id: 2 }, east: { isolation: 'schema' } },
      logins: { ...Object.fromEntries(TENANTS.map((tenant) => [tenant, { tenant }])), app: { tenants: 'all' } },
    });
    for (const login of [...TENANTS, 'app'])
      apps[login] = await open(`postgres://${login}:${PASSWORD}@127.0.0.1:${proxy.port}/${database.name}`);
  });
  beforeEach(async () => {
    await database.owner.query(ROWS);
  });
  afterAll(async () => {
    await Promise.all(Object.values(apps).map((app) => app.close()));
    // A pool says that it has ended before its sockets have closed, and would throw the proxy's farewell.
    await vi.waitFor(
      async () => expect(await proxy.metrics()).not.toMatch(/^partywall_client_connections\S* [1-9]/m),
      10_000,
    );
    await proxy.close();
    await database.drop();
  });

  test("a join reads only the tenant's rows", () =>
    everyTenant(async (app, tenant) => expect(await app.join()).toEqual([`${tenant} author: ${tenant} book`])));

  test("writes reach only the tenant's rows", async () => {
    await everyTenant(async (app) => expect(await app.add('draft')).toBeGreaterThan(1));
    expect(await stored()).toEqual(withEach('draft'));
    await apps.north.rename('draft', 'final');
    await apps.south.remove('final');
    await apps.east.remove('draft');
    expect(await stored()).toEqual([...UNTOUCHED, 'north final', 'south draft'].sort());
  });

  test('a transaction commits or rolls back', async () => {
    await everyTenant(async (app) => {
      await app.addInTransaction('kept', () => {});
      const failing = app.addInTransaction('lost', () => {
        throw new Error('changed my mind');
      });
      await expect(failing).rejects.toThrow('changed my mind');
    });
    expect(await stored()).toEqual(withEach('kept'));
  });

  test("introspection finds the tenant's tables, and not another's", () =>
    everyTenant(async (app) => {
      const { tables, bookColumns } = await app.introspect();
      expect([...new Set(tables)].sort()).toEqual(['authors', 'books']);
      expect(bookColumns).toEqual(expect.arrayContaining(['id', 'author_id', 'title', 'cover', 'tags', 'details']));
    }));

  test('one app pool serves every tenant, and no choice outlasts its request', async () => {
    const requests = Array.from({ length: 30 }, (_, index) => TENANTS[index % TENANTS.length]);
    for (const [way, titles] of Object.entries(apps.app.perRequest)) {
      expect(await Promise.all(requests.map(titles)), way).toEqual(requests.map((tenant) => [`${tenant} book`]));
      await expect(titles("x'*/ --"), way).rejects.toSatisfy(isForbidden);
      await expect(apps.app.join(), way).rejects.toSatisfy(isForbidden);
    }
  });

  return apps;
}

/** Some libraries wrap the driver's error. */
const isForbidden = (error) => (error.cause ?? error.original ?? error).code === '42501';

export const JOIN = 'SELECT a.name, b.title FROM books b JOIN authors a ON a.id = b.author_id';
export const COLUMNS = `SELECT table_name, column_name FROM information_schema.columns
  WHERE table_schema NOT IN ('pg_catalog', 'information_schema')`;

export const lines = (rows) => rows.map(({ name, title }) => `${name}: ${title}`);
export const titles = (rows) => rows.map(({ title }) => title);
export const fromColumns = (rows) => ({
  tables: rows.map((row) => row.table_name),
  bookColumns: rows.filter((row) => row.table_name === 'books').map((row) => row.column_name),
});
