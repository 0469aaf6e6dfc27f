import pg from 'pg';
import { parse, toClientConfig } from 'pg-connection-string';

/** One connection, lent to one job at a time and made again after any failure. */
export class CatalogConnection {
  private client: pg.Client | undefined;
  private queue: Promise<unknown> = Promise.resolve();
  private closed = false;
  private readonly config: pg.ClientConfig;
  private readonly tlsIsOptional: boolean;

  constructor(url: string) {
    const options = parse(url, { useLibpqCompat: true });
    this.tlsIsOptional = options.sslmode === 'prefer' || options.sslmode === 'allow';
    this.config = {
      ...toClientConfig(options),
      application_name: 'partywall catalog',
      connectionTimeoutMillis: 5_000,
      // Past the server's own timeout: only a dead network gets this far.
      query_timeout: 35_000,
      keepAlive: true,
    };
  }

  /** Where it connects to, without the password. */
  get address(): string {
    const { host, port, database } = new pg.Client(this.config);
    return `${host}:${port}/${database}`;
  }

  use<T>(job: (client: pg.Client) => Promise<T>): Promise<T> {
    const result = this.queue.then(async () => {
      try {
        return await job(this.client ?? (await this.connect()));
      } catch (error) {
        void this.drop();
        throw error;
      }
    });
    this.queue = result.catch(() => {});
    return result;
  }

  async close(): Promise<void> {
    this.closed = true;
    await this.drop();
  }

  private async connect(): Promise<pg.Client> {
    try {
      return await this.connectWith(this.config);
    } catch (error) {
      // libpq falls back to plain text in these modes; `pg` does not.
      if (!this.tlsIsOptional || !describeFailure(error).includes('does not support SSL')) throw error;
      void this.drop();
      return this.connectWith({ ...this.config, ssl: false });
    }
  }

  private async connectWith(config: pg.ClientConfig): Promise<pg.Client> {
    if (this.closed) throw new Error('the catalog is closed');
    const client = new pg.Client(config);
    client.on('error', () => {
      if (this.client === client) void this.drop();
    });
    this.client = client;
    // `connect` never settles if the client is ended meanwhile.
    await new Promise<void>((resolve, reject) => {
      client.once('end', () => setImmediate(reject, new Error('the connection was closed')));
      client.connect().then(() => resolve(), reject);
    });
    return client;
  }

  private async drop(): Promise<void> {
    const { client } = this;
    this.client = undefined;
    if (!client) return;
    // A polite goodbye waits for the server's, which a dead network never brings.
    const timer = setTimeout(() => client.connection.stream.destroy(), 500);
    await client.end().catch(() => {});
    clearTimeout(timer);
  }
}

/** One line. A host name with several addresses fails with an error for each, and no message of its own. */
export function describeFailure(error: unknown): string {
  if (error instanceof AggregateError) return describeFailure(error.errors[0]);
  return (error instanceof Error ? error.message : String(error)).replace(/\s+/g, ' ');
}
