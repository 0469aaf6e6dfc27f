import pg from 'pg';
import type { Relation, Schema } from './catalog.js';

/** Reading a view locks it and the tables beneath it, so only this many are read at once. */
const BATCH = 100;

/** For a row of `pg_class`: it is a view that checks its tables as its caller. */
export const IS_INVOKER = `EXISTS (
  SELECT FROM pg_options_to_table(reloptions) WHERE CASE option_name WHEN 'security_invoker' THEN option_value::bool END)`;

const UNBLOCKED = `
  SELECT view FROM unnest($1::oid[]) view
  WHERE NOT ARRAY(
      SELECT relation FROM pg_locks WHERE mode = 'AccessExclusiveLock' AND relation IS NOT NULL
        AND database = (SELECT oid FROM pg_database WHERE datname = current_database()))
    && ARRAY(
      SELECT refobjid FROM pg_depend WHERE classid = 'pg_rewrite'::regclass
        AND objid = ANY (ARRAY(SELECT oid FROM pg_rewrite WHERE ev_class = view)))`;

interface Definition {
  readonly view: number;
  readonly definition: string | null;
}

const isUnread = (relation: Relation) => relation.kind === 'view' && relation.definition === undefined;

export const hasUnreadViews = (schema: Schema): boolean => [...schema.relations.values()].some(isUnread);

/**
 * Fills in the definitions that a schema lacks, but for views that another session's lock holds up. Gives the same
 * object if it gained none. Runs inside a snapshot.
 */
export async function withDefinitions(client: pg.ClientBase, schema: Schema): Promise<Schema> {
  const unread = [...schema.relations.values()].filter(isUnread);
  const definitions = new Map<number, string>();
  for (let start = 0; start < unread.length; start += BATCH) {
    const views = unread.slice(start, start + BATCH).map((view) => view.oid);
    for (const { view, definition } of (await tryToRead(client, views)) ?? (await readOneByOne(client, views))) {
      if (definition !== null) definitions.set(view, definition.trim().replace(/;$/, ''));
    }
  }
  if (definitions.size === 0) return schema;

  const relations = new Map(schema.relations);
  for (const view of unread) relations.set(view.name, { ...view, definition: definitions.get(view.oid) });
  return { ...schema, relations };
}

async function readOneByOne(client: pg.ClientBase, views: readonly number[]): Promise<Definition[]> {
  const definitions: Definition[] = [];
  for (const { view } of (await client.query<{ view: number }>(UNBLOCKED, [views])).rows) {
    definitions.push(...((await tryToRead(client, [view])) ?? []));
  }
  return definitions;
}

async function tryToRead(client: pg.ClientBase, views: readonly number[]): Promise<Definition[] | undefined> {
  await client.query(`SAVEPOINT views; SET LOCAL lock_timeout = '20ms'`);
  try {
    const query = 'SELECT view, pg_get_viewdef(view) AS definition FROM unnest($1::oid[]) view';
    return (await client.query<Definition>(query, [views])).rows;
  } catch (error) {
    // Besides a lock, a table dropped since the snapshot began fails it.
    if (error instanceof pg.DatabaseError) return undefined;
    throw error;
  } finally {
    // This gives the locks back too, so a migration never waits for long behind them.
    await client.query('ROLLBACK TO views; RELEASE views');
  }
}
