import pg from 'pg';
import { type Endpoint, type Host, parseEndpoint } from '../wire/endpoint.js';
import { connectToPrimary, NotPrimary } from '../wire/hosts.js';
import { type Conversation, requireOwnSession } from './pooler-check.js';

export interface DirectOptions extends Pick<pg.ClientConfig, 'application_name' | 'query_timeout' | 'database'> {
  /** Gets each client before it connects, so that the caller can end it early. */
  readonly onCreate?: (client: pg.Client) => void;
}

/** A `pg` connection that reads the URL as the pool does. Its errors reject queries and never crash the process. */
export async function connectDirectly(url: string, { database, ...options }: DirectOptions = {}): Promise<pg.Client> {
  const endpoint = parseEndpoint(url, database);
  return connectToPrimary(endpoint.hosts, async (host, mustBePrimary) => {
    const client = await connectToHost(endpoint, host, options);
    const own = conversationOf(client);
    try {
      if (mustBePrimary && (await own.ask('SHOW in_hot_standby')) !== 'off') throw new NotPrimary();
      await requireOwnSession(own, endpoint, host, () => connectToHost(endpoint, host).then(conversationOf));
      return client;
    } catch (error) {
      await endPromptly(client);
      throw error;
    }
  });
}

const conversationOf = (client: pg.Client): Conversation => ({
  processId: (client as pg.Client & { processID: number }).processID,
  ask: async (text) => (await client.query<[string]>({ text, rowMode: 'array' })).rows[0]?.[0],
  close: () => void endPromptly(client),
});

async function connectToHost(
  { hosts: _, ...login }: Endpoint,
  { tls, ...address }: Host,
  { onCreate, ...settings }: Omit<DirectOptions, 'database'> = {},
): Promise<pg.Client> {
  const attempt = (ssl: pg.ClientConfig['ssl']) => {
    const defaults = { application_name: 'partywall', connectionTimeoutMillis: 5_000, keepAlive: true };
    const client = new pg.Client({ ...login, ...address, ...defaults, ...settings, ssl });
    client.on('error', () => {});
    onCreate?.(client);
    // `connect` never settles if the client is ended meanwhile.
    return new Promise<pg.Client>((resolve, reject) => {
      client.once('end', () => setImmediate(reject, new Error('the connection was closed')));
      client.connect().then(() => resolve(client), reject);
    });
  };
  try {
    return await attempt(tls ? { ...tls.options } : false);
  } catch (error) {
    // libpq falls back to plain text unless TLS is required; `pg` does not.
    if (tls?.required === false && describeFailure(error).includes('does not support SSL')) return attempt(false);
    throw error;
  }
}

/** As `connectDirectly`, but a failure names the address. */
export const openConnection = (url: string, database?: string): Promise<pg.Client> =>
  connectDirectly(url, { database }).catch((cause: unknown) => {
    throw new Error(`cannot connect to ${describeAddress(url)}: ${describeFailure(cause)}`, { cause });
  });

export async function withConnection<T>(
  url: string,
  use: (client: pg.Client) => Promise<T>,
  database?: string,
): Promise<T> {
  const client = await openConnection(url, database);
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
export function describeAddress(url: string): string {
  const { hosts, database } = parseEndpoint(url);
  return `${hosts.map(({ host, port }) => `${host}:${port}`)}/${database}`;
}

/** One line. A host name with several addresses fails with an error for each, and no message of its own. */
export function describeFailure(error: unknown): string {
  if (error instanceof AggregateError) return describeFailure(error.errors[0]);
  return (error instanceof Error ? error.message : String(error)).replace(/\s+/g, ' ');
}
