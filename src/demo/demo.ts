import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { parseConfig } from '../config/load-config.js';
import { startProxy } from '../server/proxy.js';
import { createLogger } from '../telemetry/log.js';
import { startScratchPostgres, withDatabase } from './scratch-postgres.js';
import { SHOPS, SHOPS_SQL, type Shop, TABLE_RULES, TENANTS } from './shops.js';

export interface Demo {
  /** Straight to Postgres, as the tables' owner. */
  readonly directUrl: string;
  readonly metricsUrl: string;
  /** With the token that signs in. */
  readonly consoleUrl: string;
  readonly statementTimeout: string;
  /** Through the proxy. */
  url(shop: Shop): string;
  stop(): Promise<void>;
}

const DATABASE = 'shops';
const STATEMENT_TIMEOUT = '1s';

export async function startDemo(): Promise<Demo> {
  const postgres = await startScratchPostgres();
  try {
    const directUrl = withDatabase(postgres.ownerUrl, DATABASE);
    await query(postgres.ownerUrl, `CREATE DATABASE ${DATABASE}`);
    await query(directUrl, SHOPS_SQL);

    const password = randomBytes(6).toString('hex');
    const adminToken = randomBytes(16).toString('base64url');
    const config = parseConfig({
      listen: '127.0.0.1:0',
      http: '127.0.0.1:0',
      admin_token: adminToken,
      databases: { main: { url: directUrl } },
      tables: TABLE_RULES,
      tenants: TENANTS,
      logins: Object.fromEntries(SHOPS.map((shop) => [shop, { password, tenant: shop }])),
      timeouts: { statement: STATEMENT_TIMEOUT },
    });
    // At any other level, audit records would be printed among the tour's lines.
    const proxy = await startProxy(config, createLogger('silent'));

    return {
      directUrl,
      metricsUrl: `http://127.0.0.1:${proxy.httpPort}/metrics`,
      consoleUrl: `http://127.0.0.1:${proxy.httpPort}/console#token=${adminToken}`,
      statementTimeout: STATEMENT_TIMEOUT,
      url: (shop) => `postgres://${shop}:${password}@127.0.0.1:${proxy.port}/${DATABASE}`,
      stop: () => proxy.close().finally(postgres.stop),
    };
  } catch (error) {
    await postgres.stop();
    throw error;
  }
}

/** Runs `sql` on a connection of its own, as any app would with node-postgres. */
export async function query(url: string, sql: string): Promise<pg.QueryResult> {
  const client = new pg.Client({ connectionString: url, ssl: false });
  // A lost connection fails the query as well.
  client.on('error', () => {});
  await client.connect();
  try {
    return await client.query(sql);
  } finally {
    await client.end();
  }
}
