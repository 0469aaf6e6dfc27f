import type pg from 'pg';
import type { Config } from '../../config/config.js';
import { quoteIdentifier } from '../../sql/quote.js';
import { TenantError } from '../../tenants/tenant-error.js';
import type { Progress } from '../../tenants/tenant-record.js';
import { removeHistory } from '../history.js';
import { atPlace, type Place, type Placed, placeOf } from '../location.js';
import { addPartitions, dropPartitions } from '../rows/partitions.js';
import { eraseRows, hasRows } from '../rows/shared-rows.js';
import { tablesForId, tenantTables } from '../rows/shared-tables.js';
import { liftFences } from './fence.js';
import { createDatabase, databaseOid, dropDatabase, renameDatabase, stagingName } from './own-database.js';
import { dropSchema, schemaOid } from './own-schema.js';
import { inTransaction } from './transaction.js';

/** Puts a new tenant's structure and rows in place. The client is in no transaction. */
export type Fill<T = Placed> = (client: pg.Client, place: Place, tenant: T) => Promise<void>;

/** Opens new storage to the tenants' role. `wholeDatabase` says that tables outside the tenant's schema are new too. */
export type Harden = (client: pg.Client, place: Place, wholeDatabase: boolean) => Promise<void>;

export interface StorageOptions {
  readonly harden?: Harden | undefined;
  /** Told of each thing before it comes to exist under the tenant's name, so that a killed attempt can be undone. */
  readonly record?: (progress: Progress) => Promise<void>;
  /** Whether `fill` adds rows to shared tables. */
  readonly fillsRows?: boolean;
}

/** Runs `use` in the URL's own database, once any statement that a killed attempt left running there has ended. */
export const atHost = <T>(place: Place, use: (client: pg.Client) => Promise<T>): Promise<T> =>
  atPlace({ ...place, database: undefined }, async (client) => {
    const own = place.database ?? place.schema;
    if (own) await client.query(`SELECT pg_advisory_lock(hashtextextended('partywall storage ' || $1, 0))`, [own]);
    return use(client);
  });

/** The oid of the place's own schema or database, if that exists. */
export async function storageOid(client: pg.Client, { schema, database }: Place): Promise<number | undefined> {
  if (database !== undefined) return databaseOid(client, database);
  return schema === undefined ? undefined : schemaOid(client, schema);
}

const describeStorage = ({ schema, database }: Place): string =>
  database === undefined ? `schema "${schema}"` : `database "${database}"`;

export async function requireVacant(client: pg.Client, place: Place): Promise<void> {
  if ((await storageOid(client, place)) === undefined) return;
  throw new TenantError(
    'conflict',
    `${describeStorage(place)} already exists; choose another name, or serve it by listing its tenant in the config`,
  );
}

const tablesOf = async (client: pg.Client, { rules }: Config, { id }: Placed) =>
  id === undefined ? [] : tablesForId(client, await tenantTables(client, rules), id);

/** Makes the tenant's schema or database and its partitions, and fills them. On failure it removes what it made. */
export async function makeStorage<T extends Placed>(
  config: Config,
  tenant: T,
  fill: Fill<T>,
  { harden, record, fillsRows = true }: StorageOptions = {},
): Promise<void> {
  const place = placeOf(tenant, config);
  const { id = '' } = tenant;
  let made: Progress = {};
  async function note(more: Progress): Promise<void> {
    made = { ...made, ...more };
    await record?.(made);
  }
  const noteStorage = (storage: number | undefined) => note(storage === undefined ? {} : { storage });

  try {
    await atHost(place, async (host) => {
      await requireVacant(host, place);
      if (place.database === undefined) {
        const tables = await tablesOf(host, config, tenant);
        await inTransaction(host, async () => {
          if (place.schema !== undefined) await host.query(`CREATE SCHEMA ${quoteIdentifier(place.schema)}`);
          await liftFences(host, tenant.id);
          const rows = fillsRows && !(await hasRows(host, tables, id));
          made = { rows, partitions: await addPartitions(host, tables, id) };
          await noteStorage(await storageOid(host, place));
        });
        // A schema that was dropped by hand leaves its history behind.
        if (place.schema !== undefined) await removeHistory(host, place);
        await fill(host, place, tenant);
        return harden?.(host, place, Boolean(made.partitions?.length));
      }
      const staging = stagingName(host, place.database);
      await dropDatabase(host, staging);
      await createDatabase(host, staging);
      await noteStorage(await databaseOid(host, staging));
      await renameDatabase(host, staging, place.database);
      await atPlace(place, async (client) => {
        await fill(client, place, tenant);
        const tables = await tablesOf(client, config, tenant);
        await inTransaction(client, () => addPartitions(client, tables, id));
        await harden?.(client, place, true);
      });
    });
  } catch (error) {
    // The first failure is the one to report, and what was recorded lets the next attempt clean up.
    await removeStorage(config, tenant, made).catch(() => {});
    throw error;
  }
}

/**
 * Removes the tenant's database, or else its schema, rows and partitions in one transaction. What is already gone is
 * no error. With `only`, it removes just what an unfinished `makeStorage` made.
 */
export async function removeStorage(config: Config, tenant: Placed, only?: Progress): Promise<void> {
  const place = placeOf(tenant, config);
  await atHost(place, async (host) => {
    const oid = await storageOid(host, place);
    const ours = !only || oid === undefined || only.storage === oid;
    if (place.database !== undefined) {
      await dropDatabase(host, stagingName(host, place.database));
      if (ours) await dropDatabase(host, place.database);
      return;
    }
    const { id } = tenant;
    const tables = await tablesOf(host, config, tenant);
    await inTransaction(host, async () => {
      // The schema goes first, since its tables may refer to the tenant's shared rows.
      if (ours && place.schema !== undefined) await dropSchema(host, place.schema);
      if (id === undefined) return;
      if (!only || only.rows) await eraseRows(host, tables, id);
      await dropPartitions(host, tables, id, only && (only.partitions ?? []));
    });
    if (ours && place.schema !== undefined) await removeHistory(host, place);
  });
}
