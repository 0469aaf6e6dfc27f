import pg from 'pg';
import { quoteIdentifier } from '../../sql/quote.js';
import type { Query } from '../../widen/keys.js';

const SQL_FUNCTIONS = `
  SELECT p.oid, p.oid::regprocedure::text AS name,
    (SELECT option_value FROM pg_options_to_table(proconfig) WHERE option_name = 'search_path') AS path
  FROM pg_proc p JOIN pg_language l ON l.oid = prolang JOIN pg_namespace n ON n.oid = pronamespace
  WHERE lanname = 'sql' AND nspname = ANY ($1::name[]) ORDER BY name`;

/** The SQL functions that Postgres accepts now and would not after `change`, as when one lists a table's columns. */
export async function functionsBrokenBy(query: Query, change: string, schemas: readonly string[]): Promise<string[]> {
  const functions = await query<{ oid: number; name: string; path: string | null }>(SQL_FUNCTIONS, [schemas]);
  if (functions.length === 0) return [];
  const failures = async () => {
    const found = new Map<string, string>();
    for (const { oid, name, path } of functions) {
      await query('SAVEPOINT one; SET LOCAL check_function_bodies = on');
      await query("SELECT set_config('search_path', $1, true)", [path ?? schemas.map(quoteIdentifier).join()]);
      await query('SELECT pg_catalog.fmgr_sql_validator($1)', [oid]).catch((error: unknown) => {
        if (!(error instanceof pg.DatabaseError)) throw error;
        found.set(name, [error.message, error.detail].filter(Boolean).join('. '));
      });
      await query('ROLLBACK TO one; RELEASE one');
    }
    return found;
  };
  const before = await failures();
  await query(`SAVEPOINT trial; ${change}`);
  const after = await failures();
  await query('ROLLBACK TO trial; RELEASE trial');
  return [...after]
    .filter(([name]) => !before.has(name))
    .map(([name, error]) => `function ${name}: With one more column in the tables it would fail: ${error}`);
}
