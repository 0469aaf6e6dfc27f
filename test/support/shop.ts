import pg from 'pg';
import { afterAll, beforeAll } from 'vitest';
import { createOracle } from './alone.js';
import { createDatabase } from './postgres.js';
import { startTestProxy } from './proxy.js';
import { fernRows, IDS, type IdType, MARKER, otherRows, ownSchema, RULES, structure } from './shop-fixture.js';
import type { Variant } from './shop-variants.js';

interface ShopOptions {
  readonly idType?: IdType;
  /** Of the tenant `fern`. `moss` is always a schema tenant, and `reed` a row tenant. */
  readonly isolation?: 'row' | 'schema';
  /** More of the proxy's config. */
  readonly settings?: object;
  readonly variant?: Variant;
}

/** The bookshops behind a proxy, and an oracle for the tenant `fern`. */
export async function openShop({ idType = 'integer', isolation = 'row', settings = {}, variant }: ShopOptions = {}) {
  const ids = IDS[idType];
  const database = await createDatabase(structure(idType) + ownSchema('moss') + (variant?.structure.shared ?? ''));
  const lonely = await createDatabase(structure(idType, ids.fern) + (variant?.structure.alone ?? ''));
  if (isolation === 'schema') await lonely.owner.query('SET search_path = tenant_fern, public');

  const tenants = {
    fern: { id: ids.fern, isolation },
    moss: { id: ids.moss, isolation: 'schema' },
    reed: { id: ids.reed },
  };
  const proxy = await startTestProxy(database, { ...RULES, tenants, ...variant?.settings, ...settings });
  const inspectors = [
    new pg.Client(database.superuserUrl).on('error', () => {}),
    new pg.Client(lonely.superuserUrl).on('error', () => {}),
  ];
  await Promise.all(inspectors.map((inspector) => inspector.connect()));

  const seen = fernRows(idType) + (variant?.rows.seen ?? '');
  const shared = {
    client: await proxy.connect('fern'),
    inspector: inspectors[0],
    rows: otherRows(idType) + seen + (variant?.rows.unseen ?? ''),
    hidden: variant?.hidden,
  };
  const alone = { client: lonely.owner, inspector: inspectors[1], rows: seen };

  async function close() {
    await proxy.close();
    await Promise.all(inspectors.map((inspector) => inspector.end()));
    await Promise.all([database.drop(), lonely.drop()]);
  }
  const version = Number.parseInt((await lonely.owner.query('SHOW server_version')).rows[0].server_version, 10);
  return { ...(await createOracle({ shared, alone }, MARKER)), version, database, proxy, close };
}

/** A shop that is open for the tests of the enclosing file or `describe`. */
export function useShop(options?: ShopOptions) {
  const shop = {} as Awaited<ReturnType<typeof openShop>>;
  beforeAll(async () => {
    Object.assign(shop, await openShop(options));
  });
  afterAll(() => shop.close?.());
  return shop;
}

/** One statement to a line; a line that is indented further continues the one before. */
export function statements(text: string): string[] {
  const indent = /^ +/m.exec(text)[0];
  return text
    .trim()
    .split(new RegExp(`\\n${indent}(?! )`))
    .map((statement) => statement.replace(/\n +/g, ' '));
}
