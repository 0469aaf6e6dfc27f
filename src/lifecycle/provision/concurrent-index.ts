import type pg from 'pg';
import type { Statement } from './steps.js';

interface Index {
  readonly name: string;
  readonly qualified: string;
  readonly valid: boolean;
}

/** The indexes of the table that a CREATE INDEX is for. None for any other statement. */
export async function indexesFor(client: pg.ClientBase, { node }: Statement): Promise<Index[]> {
  if (!('IndexStmt' in node)) return [];
  const { schemaname, relname } = node.IndexStmt.relation ?? {};
  const { rows } = await client.query<Index>(
    `SELECT relname AS name, format('%s.%I', relnamespace::regnamespace, relname) AS qualified, indisvalid AS valid
     FROM pg_index JOIN pg_class c ON c.oid = indexrelid
     WHERE indrelid = to_regclass(concat_ws('.', quote_ident($1), quote_ident($2)))`,
    [schemaname, relname],
  );
  return rows;
}

/** Drops the invalid index that a failed or interrupted build left. Resolves to whether the build had succeeded. */
export async function settleIndex(
  client: pg.ClientBase,
  statement: Statement,
  before: readonly string[],
): Promise<boolean> {
  const wanted = 'IndexStmt' in statement.node ? statement.node.IndexStmt.idxname : undefined;
  const made = (await indexesFor(client, statement)).filter(
    ({ name }) => !before.includes(name) && (wanted ?? name) === name,
  );
  for (const { qualified, valid } of made) if (!valid) await client.query(`DROP INDEX CONCURRENTLY ${qualified}`);
  return made.some(({ valid }) => valid);
}
