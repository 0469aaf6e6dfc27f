import { isDeepStrictEqual } from 'node:util';
import pg from 'pg';
import { type Demo, query } from './demo.js';
import { SHOPS, type Shop, TENANTS } from './shops.js';

/** Each step runs for real, is checked against Postgres itself, and throws if it shows anything but the promise. */
export async function showTour(demo: Demo): Promise<void> {
  await showSharedTable(demo);
  await showReads(demo);
  await showWrites(demo);
  await showTimeout(demo);
}

export function showConnections(demo: Demo): void {
  heading('Connect with psql or any driver');
  for (const shop of SHOPS) line(shop, demo.url(shop));
  line('no proxy', demo.directUrl);
  line('metrics', demo.metricsUrl);
}

export function showConsole(demo: Demo): void {
  heading('Watch the shops at work, and try statements of your own');
  line('console', demo.consoleUrl);
}

async function showSharedTable({ directUrl }: Demo): Promise<void> {
  heading('The bakery (1) and the florist (2) share a table. The bookshop has a schema of its own.');
  const sql = 'SELECT tenant_id, name FROM products ORDER BY id';
  line('no proxy', sql);
  line('', list(await query(directUrl, sql)));
}

async function showReads(demo: Demo): Promise<void> {
  heading('Through partywall, one query with no WHERE gives each shop its own rows.');
  const sql = 'SELECT name, price FROM products ORDER BY name';
  line('each shop', sql);
  for (const shop of SHOPS) {
    const seen = await query(demo.url(shop), sql);
    line(shop, list(seen));
    const own = await ownProducts(demo, shop);
    confirm(own.length > 0 && isDeepStrictEqual(seen.rows, own), `the ${shop} did not get exactly its own rows`);
  }
}

async function showWrites(demo: Demo): Promise<void> {
  const before = await ownProducts(demo, 'florist');

  heading('A careless write reaches only its own shop.');
  const sql = 'UPDATE products SET price = price * 2';
  line('bakery', sql);
  const { command, rowCount } = await query(demo.url('bakery'), sql);
  line('', `${command} ${rowCount}`);
  confirm(rowCount === (await ownProducts(demo, 'bakery')).length, "the UPDATE did not meet just the bakery's rows");

  heading('A write into another shop is refused.');
  await showError(demo, `INSERT INTO products (tenant_id, name, price) VALUES (2, 'Weeds', 0)`, '42501');
  confirm(isDeepStrictEqual(await ownProducts(demo, 'florist'), before), "the florist's rows changed");
}

async function showTimeout(demo: Demo): Promise<void> {
  heading(`A slow query is cut off after ${demo.statementTimeout}, in Postgres too.`);
  const start = performance.now();
  await showError(demo, 'SELECT pg_sleep(10)', '57014');
  const seconds = (performance.now() - start) / 1000;
  const { rowCount } = await query(demo.directUrl, "SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'");
  line('', `after ${seconds.toFixed(1)} s; ${rowCount} queries are still asleep in Postgres`);
  confirm(rowCount === 0, 'the slow query is still running');
}

async function showError(demo: Demo, sql: string, code: string): Promise<void> {
  line('bakery', sql);
  const outcome = await query(demo.url('bakery'), sql).catch((error: unknown) => {
    if (error instanceof pg.DatabaseError) return error;
    throw error;
  });
  confirm(outcome instanceof pg.DatabaseError, 'the statement succeeded');
  line('', `ERROR ${outcome.code}: ${outcome.message}`);
  confirm(outcome.code === code, `the error is not ${code}`);
}

/** Read past the proxy, with the filter written by hand. */
async function ownProducts({ directUrl }: Demo, shop: Shop): Promise<unknown[]> {
  const tenant = TENANTS[shop];
  const source = 'id' in tenant ? `products WHERE tenant_id = ${tenant.id}` : `tenant_${shop}.products`;
  return (await query(directUrl, `SELECT name, price FROM ${source} ORDER BY name`)).rows;
}

function confirm(holds: boolean, failure: string): asserts holds {
  if (!holds) throw new Error(`the demo failed: ${failure}`);
}

const list = ({ rows }: pg.QueryResult) => rows.map((row) => `(${Object.values(row).join(', ')})`).join('  ');

const line = (label: string, text: string) => console.log(`  ${label.padEnd(10)} ${text}`);

function heading(text: string): void {
  console.log(process.stdout.isTTY && process.stdout.hasColors() ? `\n\x1b[1m${text}\x1b[0m` : `\n${text}`);
}
