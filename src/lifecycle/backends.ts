import type pg from 'pg';
import { withConnection } from '../catalog/direct-connection.js';
import { OWN_ROLES } from '../catalog/tenant-role.js';
import type { Endpoint } from '../wire/endpoint.js';

export const backendOf = (client: pg.ClientBase): number => (client as pg.ClientBase & { processID: number }).processID;

/**
 * Ends the other sessions of the login and of tenants' roles that meet a condition on `pg_stat_activity`. The login's
 * belong to itself, and not to a role that it takes with `SET role`, which may therefore not end them.
 */
export async function endOwnSessions(client: pg.ClientBase, condition: string, waitMs = 1000): Promise<void> {
  const end = (
    whose: string,
  ) => `SELECT pg_catalog.pg_terminate_backend(pid, ${waitMs}) FROM pg_catalog.pg_stat_activity
    WHERE ${whose} AND pid <> pg_catalog.pg_backend_pid() AND ${condition}`;
  await client.query(`SET LOCAL ROLE NONE; ${end('usename = session_user')}; SET LOCAL role TO DEFAULT;
    ${end(`usename <> session_user AND usesysid IN (${OWN_ROLES})`)}`);
}

/** Closing a connection does not stop its statement, so its backend is ended from another. Never rejects. */
export async function interrupt(endpoint: Endpoint, client: pg.Client): Promise<void> {
  await withConnection(endpoint, (other) => endOwnSessions(other, `pid = ${backendOf(client)}`)).catch(() => {});
  await client.end().catch(() => {});
}

/** Calls `stop` if the signal comes while `work` runs, and waits for both. */
export async function stoppable<T>(
  signal: AbortSignal | undefined,
  stop: () => Promise<void>,
  work: () => Promise<T>,
): Promise<T> {
  signal?.throwIfAborted();
  let stopped: Promise<void> | undefined;
  const onAbort = () => {
    stopped = stop();
  };
  signal?.addEventListener('abort', onAbort);
  try {
    return await work();
  } finally {
    signal?.removeEventListener('abort', onAbort);
    await stopped;
  }
}

/** A killed process's backend then lets go of its locks even in the middle of a statement. Not every platform has it. */
export async function endWithClient(client: pg.ClientBase): Promise<void> {
  await client.query("SET client_connection_check_interval = '250ms'").catch(() => {});
}
