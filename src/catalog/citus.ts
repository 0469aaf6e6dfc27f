import type { ClientBase } from 'pg';
import type { Catalog } from './catalog.js';
import { HAS_OTHER_POLICIES, POLICY_PREFIX, SHARDS_POLICY } from './tenant-role.js';

export const HAS_CITUS = `EXISTS (SELECT FROM pg_extension WHERE extname = 'citus')`;

const hasPolicy = (test: string) => `EXISTS (SELECT FROM pg_policy WHERE polrelid = c.oid AND ${test})`;

// Citus's `column_to_column_name` would wait for the table's lock.
const TABLES = `
  SELECT coalesce(json_object_agg(c.oid, attname ORDER BY c.oid), '{}') AS tables,
    bool_or(${hasPolicy(`starts_with(polname, '${POLICY_PREFIX}')`)}
      AND (${HAS_OTHER_POLICIES} OR NOT ${hasPolicy(`polname = '${SHARDS_POLICY}'`)})) IS TRUE AS "hasOpenShards"
  FROM pg_dist_partition JOIN pg_class c ON c.oid = logicalrelid JOIN pg_namespace n ON n.oid = relnamespace
  LEFT JOIN pg_attribute ON attrelid = c.oid AND attnum = substring(partkey FROM ':varattno ([0-9]+)')::int2
  WHERE nspname = ANY ($1::name[])`;

interface Citus {
  readonly tables: Catalog['citusTables'];
  /** A table was distributed, or given a policy, after `harden`. On its shards every policy is permissive. */
  readonly hasOpenShards: boolean;
}

export const readCitus = async (client: ClientBase, schemas: readonly string[]): Promise<Citus | undefined> =>
  (await client.query<Citus>(TABLES, [schemas])).rows[0];
