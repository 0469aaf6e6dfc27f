import type pg from 'pg';
import { commitOrRollBack } from '../../catalog/transaction.js';
import { quoteIdentifier } from '../../sql/quote.js';
import { lockUntilCommit } from '../../tenants/locks.js';
import { keeperOf } from '../location.js';
import type { Place } from './place.js';
import type { Statement } from './steps.js';

// A database has each extension once. In the first tenant's schema it would serve no other, and go when that one does.

const NEEDS_INSTALLING = `
  SELECT WHERE NOT EXISTS (SELECT FROM pg_extension WHERE extname = $1)
    AND ($2::text IS NULL OR EXISTS (SELECT FROM pg_namespace WHERE nspname = $2))`;

const INSTALLED = `
  SELECT extname AS name, nspname AS schema FROM pg_extension JOIN pg_namespace n ON n.oid = extnamespace`;

const installed = async (client: pg.ClientBase) =>
  (await client.query<{ name: string; schema: string }>(INSTALLED)).rows;

export interface Extension {
  readonly name: string;
  /** If `sql` names one. */
  readonly schema?: string | undefined;
  readonly sql: string;
}

/** A block or procedure has put these in the tenant's schema. Its transaction can run again once they are installed. */
export class MisplacedExtensions extends Error {
  readonly extensions: readonly Extension[];

  constructor(names: readonly string[]) {
    super(`it puts the extension ${names.join(', ')} in one tenant's schema; create it in a statement of its own`);
    this.extensions = names.map((name) => ({ name, sql: `CREATE EXTENSION ${quoteIdentifier(name)} CASCADE` }));
  }
}

export function extensionOf({ sql, node }: Statement): Extension | undefined {
  if (!('CreateExtensionStmt' in node)) return undefined;
  const { extname: name = '', options = [] } = node.CreateExtensionStmt;
  const [named] = options.flatMap((one) =>
    'DefElem' in one && one.DefElem.defname === 'schema' ? [one.DefElem.arg] : [],
  );
  return { name, schema: named && 'String' in named ? named.String.sval : undefined, sql };
}

/** It commits by itself, so that tenants which run side by side need not wait for a whole file. */
export async function installExtension(site: Place, { name, schema, sql }: Extension): Promise<void> {
  const client = keeperOf(site);
  const shared = site.searchPath.filter((one) => one !== site.schema).map(quoteIdentifier);
  const begin = `BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL search_path = ${shared.join(', ') || "''"};
    ${lockUntilCommit('partywall extensions')}`;
  await commitOrRollBack(client, begin, async () => {
    if ((await client.query(NEEDS_INSTALLING, [name, schema])).rowCount) await client.query(sql);
  });
}

/** Whether a schema tenant's statement is to be left out: its extension is there already, or others may need it. */
export async function sparesExtension(client: pg.ClientBase, { node }: Statement): Promise<boolean> {
  if ('DropStmt' in node) return node.DropStmt.removeType === 'OBJECT_EXTENSION';
  if (!('CreateExtensionStmt' in node)) return false;
  return (await installed(client)).some(({ name }) => name === node.CreateExtensionStmt.extname);
}

/** Runs a block or procedure, which may neither drop an extension nor put one in the tenant's schema. */
export async function keepingExtensions(client: pg.ClientBase, schema: string, run: () => Promise<unknown>) {
  const before = new Set((await installed(client)).map(({ name }) => name));
  await run();
  const misplaced = (await installed(client)).filter((now) => !before.delete(now.name) && now.schema === schema);
  if (before.size > 0)
    throw new Error(`it would drop the extension ${[...before].join(', ')}; that belongs in shared/`);
  if (misplaced.length > 0) throw new MisplacedExtensions(misplaced.map(({ name }) => name));
}
