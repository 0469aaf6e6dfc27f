import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import type { Relation } from '../../catalog/catalog.js';
import { quoteQualified } from '../../sql/quote.js';

/** The first end before Postgres looks for a deadlock. Only the last is long enough to make autovacuum give way. */
const WAITS = ['300ms', '300ms', '300ms', '3s'];

const HOLDERS = `
  SELECT format('%s (process %s)', relation::regclass, string_agg(DISTINCT coalesce(pid::text, 'prepared'), ', ')) AS held
  FROM pg_locks WHERE relation = ANY ($1::oid[]) AND granted AND pid IS DISTINCT FROM pg_backend_pid()
    AND database = (SELECT oid FROM pg_database WHERE datname = current_database()) GROUP BY relation ORDER BY 1`;

/** Takes all or none, and lets the application on between tries. */
export async function lockTables(client: pg.Client, tables: readonly Relation[]): Promise<void> {
  if (tables.length === 0) return;
  for (const wait of WAITS) {
    try {
      await client.query(`SAVEPOINT locks; SET LOCAL lock_timeout = '${wait}'; LOCK TABLE ${tables.map(quoteQualified).join(', ')};
        SET LOCAL lock_timeout = '3s'; RELEASE locks`);
      return;
    } catch (error) {
      if (!(error instanceof pg.DatabaseError) || !['55P03', '40P01'].includes(error.code ?? '')) throw error;
      await client.query('ROLLBACK TO locks; RELEASE locks');
      await sleep(200);
    }
  }
  const held = (await client.query<{ held: string }>(HOLDERS, [tables.map(({ oid }) => oid)])).rows.map(
    (row) => row.held,
  );
  throw new Error(`could not lock ${held.join(', ') || 'the tables'}; nothing was changed. Try again when it is free.`);
}
