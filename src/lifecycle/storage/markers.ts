import { randomBytes } from 'node:crypto';
import type pg from 'pg';
import type { Isolation } from '../../config/config.js';
import { lockUntilCommit } from '../../tenants/locks.js';
import { hostedIdOf } from '../../tenants/placement.js';
import { homeOf, type Location } from '../location.js';

/** What a move wrote in a database about its own work there. Nothing is removed without one. */
export interface Marker {
  readonly token: string;
  /** `copy` at the destination, `source` at the source; `fence` once only the guard against late rows is left. */
  readonly side: 'copy' | 'source' | 'fence';
  readonly name: string;
  readonly id: string | null;
  readonly isolation: Isolation;
  /** The name and oid of the tenant's schema or database. A stranger of the same name has another oid. */
  readonly home: string | null;
  readonly homeOid: number | null;
  /** What that is called while it is no tenant's: a sealed schema, or a database that is being built. */
  readonly aside: string;
  /** The source takes no more writes. */
  readonly sealed: boolean;
}

export function newMarker(side: Marker['side'], at: Location): Marker {
  const { name, kind, rules } = at;
  const id = hostedIdOf(at) ?? null;
  const token = randomBytes(8).toString('hex');
  // With the prefix, proxies take it for some other tenant's, and never for shared.
  const aside = `${rules.schemaPrefix}~${token}`;
  return { token, side, name, id, isolation: kind, home: homeOf(at) ?? null, homeOid: null, aside, sealed: false };
}

/** The name carries the format's version. */
export const MARKERS = 'partywall.moves_v1';

const READ = `SELECT token, side, name, id, isolation, home, home_oid AS "homeOid", aside, sealed FROM ${MARKERS}`;

async function installed(client: pg.ClientBase): Promise<boolean> {
  const { rowCount } = await client.query(
    `SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE nspname || '.' || relname = $1`,
    [MARKERS],
  );
  return rowCount === 1;
}

/** Outside a transaction. */
export async function installMarkers(client: pg.Client): Promise<void> {
  if (await installed(client)) return;
  await client.query(`BEGIN; ${lockUntilCommit('partywall')};
    CREATE SCHEMA IF NOT EXISTS partywall;
    CREATE TABLE IF NOT EXISTS ${MARKERS} (token text PRIMARY KEY, side text NOT NULL, name text NOT NULL, id text,
      isolation text NOT NULL, home text, home_oid oid, aside text NOT NULL, sealed boolean NOT NULL);
    COMMIT`);
}

export async function writeMarker(client: pg.Client, marker: Marker): Promise<void> {
  const { token, side, name, id, isolation, home, homeOid, aside, sealed } = marker;
  await client.query(
    `INSERT INTO ${MARKERS} VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)
     ON CONFLICT (token) DO UPDATE SET side = $2, home_oid = $7, sealed = $9`,
    [token, side, name, id, isolation, home, homeOid, aside, sealed],
  );
}

export async function readMarkers(client: pg.ClientBase): Promise<Marker[]> {
  if (!(await installed(client))) return [];
  return (await client.query<Marker>(READ)).rows;
}

/** Waits for the outcome of a seal that is under way. */
export async function rereadMarker(client: pg.Client, { token }: Marker): Promise<Marker | undefined> {
  return (await client.query<Marker>(`${READ} WHERE token = $1 FOR SHARE`, [token])).rows[0];
}

export async function deleteMarker(client: pg.ClientBase, { token }: Marker): Promise<void> {
  await client.query(`DELETE FROM ${MARKERS} WHERE token = $1`, [token]);
}

/** The name that the marked schema or database has now, unless it is gone or has become someone else's. */
export async function markedHome(
  client: pg.Client,
  { aside, home, homeOid }: Marker,
  oidOf: (client: pg.Client, name: string) => Promise<number | undefined>,
): Promise<string | undefined> {
  if ((await oidOf(client, aside)) !== undefined) return aside;
  return home !== null && (await oidOf(client, home)) === homeOid ? home : undefined;
}
