import type { ClientBase } from 'pg';
import { type Exposure, readExposures } from './exposures.js';
import { HAS_ROLE_IDS, OWN_ROLES, ROLE_IDS } from './tenant-role.js';
import { commitOrRollBack } from './transaction.js';

/** How one database holds in the tenants that have roles. It is no part of a `Catalog`, since no plan depends on it. */
export interface Confinement {
  readonly exposures: readonly Exposure[];
  /** The tenant id by which the policies filter for each role. */
  readonly ids: ReadonlyMap<string, string>;
}

const UNUSED: Confinement = { exposures: [], ids: new Map() };

const IN_USE = `
  SELECT datdba IN (${OWN_ROLES}) AS owned, ${HAS_ROLE_IDS} AS shared FROM pg_database WHERE datname = current_database()`;

const BEGIN = `BEGIN READ ONLY; SET LOCAL search_path = pg_catalog, pg_temp; SET LOCAL jit = off;
  SET LOCAL quote_all_identifiers = off; SET LOCAL statement_timeout = '30s'`;

/** The client must not be in a transaction. */
export const readConfinement = (client: ClientBase, schemaPrefix: string): Promise<Confinement> =>
  commitOrRollBack(client, BEGIN, async () => {
    const [use] = (await client.query<{ owned: boolean; shared: boolean }>(IN_USE)).rows;
    if (!use?.owned && !use?.shared) return UNUSED;
    const text = `SELECT pg_get_userbyid(role), id FROM ${ROLE_IDS}`;
    const ids = use.owned ? [] : (await client.query<[string, string]>({ text, rowMode: 'array' })).rows;
    return { exposures: await readExposures(client, schemaPrefix), ids: new Map(ids) };
  });
