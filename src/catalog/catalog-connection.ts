import type pg from 'pg';
import { connectDirectly, describeAddress, endPromptly } from './direct-connection.js';

/** One connection, lent to one job at a time and made again after any failure. */
export class CatalogConnection {
  #client: pg.Client | undefined;
  #queue: Promise<unknown> = Promise.resolve();
  #closed = false;
  readonly #url: string;
  readonly #database: string | undefined;

  constructor(url: string, database?: string) {
    this.#url = url;
    this.#database = database;
  }

  /** Where it connects to, without the password. */
  get address(): string {
    return describeAddress(this.#url);
  }

  use<T>(job: (client: pg.Client) => Promise<T>): Promise<T> {
    const result = this.#queue.then(async () => {
      try {
        return await job(this.#client ?? (await this.#connect()));
      } catch (error) {
        void this.#drop();
        throw error;
      }
    });
    this.#queue = result.catch(() => {});
    return result;
  }

  /** Closes the connection once the jobs so far are done. The next job makes another. */
  rest(): void {
    this.#queue = this.#queue.then(() => this.#drop());
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#drop();
  }

  #connect(): Promise<pg.Client> {
    return connectDirectly(this.#url, {
      database: this.#database,
      application_name: 'partywall catalog',
      // Past the server's own timeout: only a dead network gets this far.
      query_timeout: 35_000,
      onCreate: (client) => {
        if (this.#closed) throw new Error('the catalog is closed');
        this.#client = client.on('error', () => {
          if (this.#client === client) void this.#drop();
        });
      },
    });
  }

  async #drop(): Promise<void> {
    const client = this.#client;
    this.#client = undefined;
    if (client) await endPromptly(client);
  }
}
