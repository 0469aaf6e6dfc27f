import type pg from 'pg';
import { quoteIdentifier } from '../../sql/quote.js';
import { keepingExtensions, sparesExtension } from './extensions.js';
import type { Statement } from './steps.js';
import { subjectsOf } from './subjects.js';

const FOUND_ELSEWHERE = `
  SELECT format('%I.%I', n.nspname, s.name) AS name, current_setting('search_path') AS path
  FROM jsonb_to_recordset($2) AS s (kind text, name name), LATERAL (
    SELECT relnamespace FROM pg_class WHERE s.kind = 'relation' AND oid = to_regclass(quote_ident(s.name))
    UNION ALL SELECT typnamespace FROM pg_type WHERE s.kind = 'type' AND oid = to_regtype(quote_ident(s.name))
    UNION ALL SELECT pronamespace FROM pg_proc WHERE s.kind = 'function' AND proname = s.name
      AND pg_function_is_visible(oid)
  ) AS found (namespace) JOIN pg_namespace n ON n.oid = found.namespace
  WHERE n.nspname NOT IN ($1, 'pg_catalog') AND n.oid <> pg_my_temp_schema()`;

/** What is outside the tenant's schema but on its path, each with a text that changes when the relation does. */
const SHARED_RELATIONS = `
  SELECT c.oid, format('%I.%I', n.nspname, c.relname) AS name, concat_ws('/', c.relname, c.relfilenode,
    ARRAY(SELECT xmin::text FROM pg_attribute WHERE attrelid = c.oid ORDER BY attnum),
    ARRAY(SELECT indexrelid FROM pg_index WHERE indrelid = c.oid ORDER BY 1),
    ARRAY(SELECT oid FROM pg_constraint WHERE conrelid = c.oid ORDER BY 1),
    ARRAY(SELECT oid FROM pg_trigger WHERE tgrelid = c.oid AND NOT tgisinternal ORDER BY 1)) AS shape
  FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
  WHERE n.nspname = ANY (current_schemas(false)) AND n.nspname <> $1`;

const LOCKED = `
  SELECT relation FROM pg_locks
  WHERE pid = pg_backend_pid() AND locktype = 'relation' AND mode NOT IN ('AccessShareLock', 'RowShareLock')`;

/**
 * Runs a schema tenant's statement so that a name which the tenant lacks cannot change a shared object. Such a
 * statement gets a path of the tenant's schema alone: Postgres then skips it under IF EXISTS, and else refuses it.
 */
export async function runConfined(client: pg.ClientBase, schema: string, statement: Statement): Promise<void> {
  const { sql, node } = statement;
  if (await sparesExtension(client, statement)) return;
  if ('DoStmt' in node || 'CallStmt' in node) return runOpaque(client, schema, sql);
  const subjects = subjectsOf(node).filter((subject) => subject.schema === undefined);
  const [shared] = subjects.length
    ? (await client.query<{ name: string; path: string }>(FOUND_ELSEWHERE, [schema, JSON.stringify(subjects)])).rows
    : [];
  if (!shared) return void (await client.query(sql));

  await client.query(`SET search_path = ${quoteIdentifier(schema)}`);
  try {
    await client.query(sql);
  } catch (error) {
    const hint = `A tenant migration changes ${shared.name} only if it is written so; it may belong in shared/.`;
    throw Object.assign(error as Error, { hint });
  }
  await client.query("SELECT pg_catalog.set_config('search_path', $1, false)", [shared.path]);
}

/** The parser cannot see into a block or a procedure, so its effect is checked before it commits. */
async function runOpaque(client: pg.ClientBase, schema: string, sql: string): Promise<void> {
  const look = async () =>
    (await client.query<{ oid: number; name: string; shape: string }>(SHARED_RELATIONS, [schema])).rows;
  const before = await look();
  await keepingExtensions(client, schema, () => client.query(sql));
  const after = new Map((await look()).map(({ oid, shape }) => [oid, shape]));
  const changed = before.filter(({ oid, shape }) => after.get(oid) !== shape);
  if (changed.length === 0) return;
  // Without a lock of ours, the change was another session's.
  const locked = new Set((await client.query<{ relation: number }>(LOCKED)).rows.map(({ relation }) => relation));
  const names = changed.filter(({ oid }) => locked.has(oid)).map(({ name }) => name);
  if (names.length > 0) throw new Error(`it would change the shared ${names.join(', ')}; that belongs in shared/`);
}
