import type { ClientBase } from 'pg';
import { commitOrRollBack } from '../catalog/transaction.js';
import { FLAGS, lockUntilCommit, lowerFlag, raiseFlag, tryFlag, type Unlock } from './locks.js';
import { INSTALL_LOGINS, LOGINS_VERSION } from './login-format.js';
import { trackRevisions } from './revision-format.js';

/** What each version adds. A registry stays at one that older proxies can read, until it needs the next. */
const ADDED = [
  { version: 2, sql: 'ALTER TABLE partywall.tenants ADD IF NOT EXISTS role jsonb' },
  { version: 3, sql: 'ALTER TABLE partywall.tenants ADD IF NOT EXISTS became text' },
  { version: LOGINS_VERSION, sql: INSTALL_LOGINS },
] as const;
const VERSION = LOGINS_VERSION;

/** Kinds of flag. A command raises a `hold` or an `announcement`, and each `proxy` answers it by its number. */
export const LOCKS = {
  proxy: 0x70770001,
  hold: 0x70770002,
  drained: 0x70770003,
  informed: 0x70770004,
  announcement: 0x70770005,
} as const;

/** A notification here asks each proxy to look for announcements of a new catalog. */
export const CATALOG_CHANNEL = 'partywall catalog';

/** SQL for the `pid` and `number` of each such flag. */
export const holders = (lock: keyof typeof LOCKS): string =>
  `SELECT pid, number FROM (${FLAGS}) f WHERE kind = ${LOCKS[lock]}`;

export type Answer = 'drained' | 'informed';

/** SQL for the `pid` of each proxy that has not given this answer to the number $1. */
export const yetToAnswer = (answer: Answer): string => `
  SELECT pid FROM (${FLAGS}) f GROUP BY pid
  HAVING bool_or(kind = ${LOCKS.proxy}) AND NOT bool_or(kind = ${LOCKS[answer]} AND number = $1 OR kind = $1)`;

/** If a tenant has seen the number and taken the answer's key, the number serves as the kind instead. */
export async function giveAnswer(client: ClientBase, answer: Answer, to: number): Promise<Unlock> {
  const isFree = await tryFlag(client, LOCKS[answer], to);
  const [kind, number] = isFree ? [LOCKS[answer], to] : [to, await raiseFlag(client, to)];
  return async () => void (await lowerFlag(client, kind, number));
}

const INSTALL = `
  CREATE TABLE partywall.registry (
    version int NOT NULL,
    epoch uuid NOT NULL DEFAULT gen_random_uuid(),
    revision bigint NOT NULL DEFAULT 0);
  INSERT INTO partywall.registry (version) VALUES (1);

  CREATE TABLE partywall.tenants (
    name text PRIMARY KEY,
    id text,
    canonical_id text,
    isolation text NOT NULL CHECK (isolation IN ('row', 'schema', 'database')),
    database text NOT NULL,
    own_database text,
    state text NOT NULL CHECK (state IN ('creating', 'active', 'suspended', 'dropping')),
    metadata jsonb NOT NULL DEFAULT '{}',
    from_config boolean NOT NULL DEFAULT false,
    placed boolean NOT NULL DEFAULT true,
    hold int,
    progress jsonb NOT NULL DEFAULT '{}',
    revision bigint NOT NULL,
    CHECK ((id IS NULL) = (canonical_id IS NULL)));
  CREATE UNIQUE INDEX tenants_id_key ON partywall.tenants (canonical_id) WHERE NOT from_config;
  CREATE INDEX ON partywall.tenants (canonical_id) WHERE from_config;
  ${trackRevisions('tenants', 'track_revision')}`;

export interface Head {
  /** Differs when the registry is made anew. */
  readonly epoch: string;
  readonly revision: number;
  readonly version: number;
}

const PRESENCE = `
  SELECT EXISTS (SELECT FROM pg_class WHERE relname = 'registry' AND relnamespace = n.oid) AS installed
  FROM pg_namespace n WHERE nspname = 'partywall'`;

/** Undefined until the first write. */
export async function readHead(client: ClientBase): Promise<Head | undefined> {
  if (!(await client.query<{ installed: boolean }>(PRESENCE)).rows[0]?.installed) return undefined;
  const [row] = (await client.query<Head>('SELECT * FROM partywall.registry')).rows;
  if (!row) throw new Error('the tenant registry is damaged: partywall.registry is empty');
  if (row.version <= VERSION) return { ...row, revision: Number(row.revision) };
  throw new Error(
    `the tenant registry has format version ${row.version}, and this partywall knows ${VERSION}; upgrade partywall`,
  );
}

const BEGIN_ALONE = `BEGIN ISOLATION LEVEL READ COMMITTED; ${lockUntilCommit('partywall')}`;

export async function install(client: ClientBase): Promise<void> {
  if (await readHead(client)) return;
  await commitOrRollBack(client, BEGIN_ALONE, async () => {
    const [schema] = (await client.query<{ installed: boolean }>(PRESENCE)).rows;
    if (!schema) await client.query('CREATE SCHEMA partywall');
    if (!schema?.installed) await client.query(INSTALL);
  });
}

export async function upgradeTo(client: ClientBase, wanted: (typeof ADDED)[number]['version']): Promise<void> {
  const missing = async () => {
    const now = (await readHead(client))?.version ?? wanted;
    return ADDED.filter(({ version }) => now < version && version <= wanted);
  };
  if ((await missing()).length === 0) return;
  await commitOrRollBack(client, BEGIN_ALONE, async () => {
    for (const { sql } of await missing()) await client.query(sql);
    await client.query(`UPDATE partywall.registry SET version = greatest(version, ${wanted})`);
  });
}

/** The server's own limits would end a session that waits for a long copy, and its locks with it. */
export const SESSION_SETTINGS = `SET search_path = pg_catalog, pg_temp; SET idle_session_timeout = 0; SET jit = off;
  SET default_transaction_isolation = 'read committed';
  SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3`;
