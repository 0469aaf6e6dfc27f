import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';

const ATTEMPTS = 5;

const HOLDERS = `
  SELECT format('%s (process %s)', relation::regclass, string_agg(DISTINCT coalesce(pid::text, 'prepared'), ', ')) AS held
  FROM pg_locks WHERE relation = ANY ($1::regclass[]) AND granted AND pid IS DISTINCT FROM pg_backend_pid()
    AND database = (SELECT oid FROM pg_database WHERE datname = current_database()) GROUP BY relation ORDER BY 1`;

/** Takes all or none. Each try ends before Postgres would look for a deadlock, so the application never loses one. */
export async function lockTables(client: pg.Client, tables: readonly string[]): Promise<void> {
  if (tables.length === 0) return;
  for (let attempt = 1; attempt <= ATTEMPTS; attempt += 1) {
    try {
      await client.query("SAVEPOINT locks; SET LOCAL statement_timeout = '800ms'");
      await client.query(`LOCK TABLE ${tables.join(', ')}`);
      await client.query('SET LOCAL statement_timeout = 0; RELEASE locks');
      return;
    } catch (error) {
      if (!(error instanceof pg.DatabaseError) || !['57014', '40P01'].includes(error.code ?? '')) throw error;
      await client.query('ROLLBACK TO locks; RELEASE locks');
      await sleep(200);
    }
  }
  const held = (await client.query<{ held: string }>(HOLDERS, [tables])).rows.map((row) => row.held);
  throw new Error(`could not lock ${held.join(', ') || 'the tables'}; nothing was changed. Try again when it is free.`);
}
