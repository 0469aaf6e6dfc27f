import pg from 'pg';
import { type Endpoint, parseEndpoint } from '../wire/endpoint.js';
import { logInUpstream } from '../wire/hosts.js';
import { SqlError } from '../wire/sql-error.js';
import { LoggedInStream } from './logged-in-stream.js';
import { requireOwnSession } from './pooler-check.js';
import { announceRole } from './role-announcement.js';

export interface DirectOptions extends Pick<pg.ClientConfig, 'application_name' | 'query_timeout' | 'database'> {
  /** Gets the client before it connects, so that the caller can end it early. */
  readonly onCreate?: (client: pg.Client) => void;
}

const CONNECT_TIMEOUT_MS = 5_000;

/** A URL, or what it has been read as. */
type Destination = string | Endpoint;

const endpointAt = (to: Destination) => (typeof to === 'string' ? parseEndpoint(to) : to);

/** A `pg` connection that logs in as the pool does. Its errors reject queries and never crash the process. */
export async function connectDirectly(to: Destination, options: DirectOptions = {}): Promise<pg.Client> {
  const { application_name = 'partywall', query_timeout, onCreate } = options;
  const server = endpointAt(to);
  const endpoint = { ...server, database: options.database ?? server.database };
  const stream = new LoggedInStream(async (signal) => {
    const how = { settings: { application_name, client_encoding: 'UTF8' }, timeoutMs: CONNECT_TIMEOUT_MS, signal };
    const login = await logInUpstream(endpoint, how);
    await requireOwnSession(login, how);
    await announceRole(login);
    return login;
  });
  const { user, database } = endpoint;
  // Left to itself, `pg` would read the variables about TLS again, and negotiate inside the stream.
  const noTls = { ssl: false, sslnegotiation: 'postgres' } as const;
  const client = new pg.Client({ user, database, query_timeout, stream: () => stream, ...noTls });
  client.on('error', () => {});
  onCreate?.(client);
  // `connect` never settles if the client is ended meanwhile.
  return new Promise((resolve, reject) => {
    client.once('end', () => setImmediate(reject, new Error('the connection was closed')));
    client.connect().then(
      () => resolve(client),
      (error) => reject(inPgForm(error)),
    );
  });
}

/** A SqlError would be passed on to a client, and this one tells of the upstream login. */
const inPgForm = (error: unknown) =>
  error instanceof SqlError
    ? Object.assign(new pg.DatabaseError(error.message, 0, 'error'), { code: error.code, severity: 'FATAL' })
    : error;

/** As `connectDirectly`, but a failure names the address. */
export const openConnection = (to: Destination, database?: string): Promise<pg.Client> =>
  connectDirectly(to, { database }).catch((cause: unknown) => {
    throw new Error(`cannot connect to ${describeAddress(to)}: ${describeFailure(cause)}`, { cause });
  });

export async function withConnection<T>(
  to: Destination,
  use: (client: pg.Client) => Promise<T>,
  database?: string,
): Promise<T> {
  const client = await openConnection(to, database);
  try {
    return await use(client);
  } finally {
    await client.end();
  }
}

/** A polite goodbye waits for the server's, which a dead network never brings. */
export async function endPromptly(client: pg.Client): Promise<void> {
  const timer = setTimeout(() => client.connection.stream.destroy(), 500);
  await client.end().catch(() => {});
  clearTimeout(timer);
}

/** Where a URL points, without the password. */
export function describeAddress(to: Destination): string {
  const { hosts, database } = endpointAt(to);
  return `${hosts.map(({ address, port }) => `${address}:${port}`)}/${database}`;
}

/** One line. A host name with several addresses fails with an error for each, and no message of its own. */
export function describeFailure(error: unknown): string {
  if (error instanceof AggregateError) return describeFailure(error.errors[0]);
  return (error instanceof Error ? error.message : String(error)).replace(/\s+/g, ' ');
}
