import type { ClientBase } from 'pg';

/**
 * The first group makes a view's text mean the same to any client. The second keeps every look-up on an index
 * whatever the statistics say, since the system tables hold every tenant's objects too.
 */
const BEGIN = `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
  SET LOCAL search_path = pg_catalog, pg_temp;
  SET LOCAL standard_conforming_strings = on;
  SET LOCAL quote_all_identifiers = off;
  SET LOCAL DateStyle = 'ISO, YMD';
  SET LOCAL IntervalStyle = iso_8601;
  SET LOCAL TimeZone = 'UTC';
  SET LOCAL extra_float_digits = 3;
  SET LOCAL bytea_output = hex;

  SET LOCAL jit = off;
  SET LOCAL plan_cache_mode = force_generic_plan;
  SET LOCAL max_parallel_workers_per_gather = 0;
  SET LOCAL enable_seqscan = off;
  SET LOCAL enable_hashjoin = off;
  SET LOCAL enable_mergejoin = off;
  SET LOCAL enable_nestloop = on;
  SET LOCAL enable_indexscan = on;

  SET LOCAL lock_timeout = '2s';
  SET LOCAL statement_timeout = '30s'`;

/** Runs `read` in one snapshot of the database. The client must not be in a transaction. */
export async function inSnapshot<T>(client: ClientBase, read: () => Promise<T>): Promise<T> {
  try {
    await client.query(BEGIN);
    return await read();
  } finally {
    // If this fails the connection is gone, and the client's next use says so.
    await client.query('ROLLBACK').catch(() => {});
  }
}

/**
 * A value that stays the same until a transaction that wrote something ends. A standby's snapshot does not list its
 * running transactions, so there the replay position stands in.
 */
export async function readPosition(client: ClientBase): Promise<string> {
  const { rows } = await client.query<{ position: string }>(
    `SELECT pg_catalog.concat_ws(' ', pg_catalog.pg_current_snapshot(), pg_catalog.pg_last_wal_replay_lsn(),
       pg_catalog.pg_postmaster_start_time()) AS position`,
  );
  return rows.map((row) => row.position).join();
}
