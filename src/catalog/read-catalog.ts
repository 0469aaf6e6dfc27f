import type { ClientBase } from 'pg';
import type { Catalog, Schema } from './catalog.js';
import { HAS_CITUS, readCitus } from './citus.js';
import { FIRST_USER_OID, readBuiltInMembers, readFingerprints, readMembers } from './members.js';
import { readCasts } from './objects.js';
import { addMembers, emptySchema, keepIfEqual } from './schemas.js';
import { inSnapshot } from './snapshot.js';
import { IS_TENANTS_CAST, TENANT_ROLE } from './tenant-role.js';
import { hasUnreadViews, withDefinitions } from './view-definitions.js';

/** A catalog, with what makes the next reading cheap. */
export interface Reading {
  readonly catalog: Catalog;
  readonly fingerprint: string;
  /** What initdb made, which changes only with the server's version. */
  readonly builtIns: ReadonlyMap<string, Schema>;
  /** A lock kept some view's definition from being read. */
  readonly incomplete: boolean;
}

const BUILT_IN_SCHEMAS = ['pg_catalog', 'information_schema'];

const SETTINGS = `
  (SELECT json_object_agg(lower(name), reset_val ORDER BY name) FROM pg_settings WHERE lower(name) IN (
    'array_nulls', 'bytea_output', 'datestyle', 'default_text_search_config', 'extra_float_digits', 'intervalstyle',
    'lc_monetary', 'lc_numeric', 'lc_time', 'quote_all_identifiers', 'timezone', 'timezone_abbreviations', 'xmlbinary',
    'xmloption'))`;

// Postgres keeps the prefix pg_ for itself: the others with it are temporary and TOAST schemas.
const DATABASE = `
  SELECT current_setting('server_version_num')::int4 AS "serverVersion",
    current_setting('server_encoding') AS "serverEncoding", current_database() AS database,
    ${SETTINGS} AS settings,
    ${TENANT_ROLE} AS "tenantRole", ${HAS_CITUS} AS "hasCitus",
    EXISTS (SELECT FROM pg_cast c WHERE oid >= ${FIRST_USER_OID} AND castfunc < ${FIRST_USER_OID} AND castmethod <> 'b'
            AND NOT ${IS_TENANTS_CAST}
            AND (castcontext = 'i' OR (castcontext = 'a' AND casttarget IN ('bool'::regtype, 'int4'::regtype, 'int8'::regtype)))) AS "hasOpenCasts",
    ARRAY(SELECT nspname::text FROM pg_namespace
          WHERE (nspname < $1::name OR nspname >= $2::name)
            AND NOT (starts_with(nspname, $1::text) OR starts_with(nspname, 'pg_') OR nspname = 'partywall')
          UNION SELECT unnest($3::text[]) ORDER BY 1) AS names`;

/** Every name from `prefix` up to this one has the prefix, so an index can skip the tenants' schemas. */
function pastPrefix(prefix: string): string {
  const last = prefix.charCodeAt(prefix.length - 1);
  return last < 0x7f ? prefix.slice(0, -1) + String.fromCharCode(last + 1) : prefix;
}

type DatabaseRow = Pick<Catalog, 'serverVersion' | 'serverEncoding' | 'database' | 'settings' | 'hasOpenCasts'> & {
  readonly tenantRole: string | null;
  readonly hasCitus: boolean;
  readonly names: string[];
};

/** Reads every schema but the tenants' own. The client must not be in a transaction. */
export const readCatalog = async (client: ClientBase, schemaPrefix: string): Promise<Catalog> =>
  (await takeReading(client, schemaPrefix, undefined)).catalog;

/** Reads only as much as has changed since `last`, and keeps its objects where they are still right. */
export const takeReading = (client: ClientBase, schemaPrefix: string, last: Reading | undefined): Promise<Reading> =>
  inSnapshot(client, async () => {
    const values = [schemaPrefix, pastPrefix(schemaPrefix), BUILT_IN_SCHEMAS];
    const [row] = (await client.query<DatabaseRow>(DATABASE, values)).rows;
    if (!row) throw new Error('the database did not describe itself');
    const { names, tenantRole, hasCitus, ...server } = row;
    const citus = hasCitus ? await readCitus(client, names) : undefined;
    const casts = await readCasts(client);
    const fingerprints = await readFingerprints(client, names, last !== undefined);
    const fingerprint = JSON.stringify([row, citus, casts, names.map((name) => fingerprints.get(name))]);
    if (last?.fingerprint === fingerprint && !last.incomplete) return last;

    const builtIns =
      last?.catalog.serverVersion === server.serverVersion
        ? last.builtIns
        : await addMembers(client, BUILT_IN_SCHEMAS.map(emptySchema), await readBuiltInMembers(client));

    const schemas = new Map<string, Schema>();
    if (last?.fingerprint === fingerprint) {
      for (const [name, schema] of last.catalog.schemas) schemas.set(name, await withDefinitions(client, schema));
    } else {
      const bases = names.map((name) => builtIns.get(name) ?? emptySchema(name));
      for (const [name, schema] of await addMembers(client, bases, await readMembers(client, names))) {
        schemas.set(name, keepIfEqual(last?.catalog.schemas.get(name), schema));
      }
    }
    const catalog = keepIfEqual<Catalog>(last?.catalog, {
      ...server,
      tenantRole: citus?.hasOpenShards ? undefined : (tenantRole ?? undefined),
      citusTables: citus?.tables,
      schemas,
      casts,
    });
    return { catalog, fingerprint, builtIns, incomplete: [...schemas.values()].some(hasUnreadViews) };
  });
