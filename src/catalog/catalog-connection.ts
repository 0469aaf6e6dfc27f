import type pg from 'pg';
import { type Endpoint, parseEndpoint } from '../wire/endpoint.js';
import { NoAnswer } from '../wire/no-answer.js';
import type { CatalogServer, Occupant } from './catalog-server.js';
import { connectDirectly, type DirectOptions, endPromptly } from './direct-connection.js';
import { connectAsRole } from './role-connection.js';

/** Gives the login of the role that owns a tenant's database. */
export type AsOwner = (home: Endpoint) => Endpoint;

/** One connection, lent to one job at a time and made again after any failure. */
export class CatalogConnection implements Occupant {
  #client: pg.Client | undefined;
  #freePlace: (() => void) | undefined;
  #queue: Promise<unknown> = Promise.resolve();
  #jobs = 0;
  #closed = false;
  readonly #server: CatalogServer;
  readonly #database: string | undefined;
  readonly #asOwner: AsOwner | undefined;

  constructor(server: CatalogServer, database?: string, asOwner?: AsOwner) {
    this.#asOwner = asOwner;
    this.#server = server;
    this.#database = database;
  }

  /** To the same place, with a queue of its own. */
  another(): CatalogConnection {
    return new CatalogConnection(this.#server, this.#database, this.#asOwner);
  }

  get counts(): boolean {
    return this.#database !== undefined;
  }

  get idle(): boolean {
    return this.#jobs === 0;
  }

  use<T>(job: (client: pg.Client) => Promise<T>): Promise<T> {
    return this.#inTurn(async () => {
      try {
        return await job(this.#client ?? (await this.#connect()));
      } catch (error) {
        void this.drop();
        throw this.#server.silent ? new NoAnswer() : error;
      }
    });
  }

  /** The next job makes another. */
  rest(): void {
    void this.#inTurn(() => this.drop());
  }

  async drop(): Promise<void> {
    const [client, freePlace] = [this.#client, this.#freePlace];
    this.#client = this.#freePlace = undefined;
    if (client) await endPromptly(client);
    freePlace?.();
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.drop();
  }

  #inTurn<T>(job: () => Promise<T>): Promise<T> {
    this.#jobs += 1;
    const result = this.#queue.then(job).finally(() => {
      this.#jobs -= 1;
      if (this.#client && this.counts && this.#server.contended) this.rest();
    });
    this.#queue = result.catch(() => {});
    return result;
  }

  async #connect(): Promise<pg.Client> {
    this.#freePlace = await this.#server.admit(this);
    const options: DirectOptions = {
      database: this.#database,
      application_name: 'partywall catalog',
      // Past the server's own timeout: only a dead network gets this far.
      query_timeout: 35_000,
      onCreate: (client) => {
        if (this.#closed || this.#server.silent || !this.#freePlace) throw new Error('the catalog is closed');
        this.#client = client.on('error', () => {
          if (this.#client === client) void this.drop();
        });
      },
    };
    const home = parseEndpoint(this.#server.url);
    return this.#asOwner ? connectAsRole(home, this.#asOwner(home), options) : connectDirectly(home, options);
  }
}
