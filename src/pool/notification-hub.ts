import type pg from 'pg';
import { connectDirectly, endPromptly } from '../catalog/direct-connection.js';
import { quoteIdentifier } from '../sql/quote.js';

export interface Subscriber {
  notified(notification: pg.Notification): void;
  /** The connection is gone, and with it any notifications sent since. */
  lost(): void;
}

interface Subscription {
  readonly subscribers: Set<Subscriber>;
  readonly listening: Promise<unknown>;
}

/** One connection that listens for all of a database's clients. It is open only while there are any. */
export class NotificationHub {
  readonly #channels = new Map<string, Subscription>();
  #client: Promise<pg.Client> | undefined;
  /** A new connection waits for the end of the last, so that there is never more than one. */
  #ended = Promise.resolve();
  #latest: Promise<unknown> = Promise.resolve();
  readonly #url: () => string;
  readonly #database: string | undefined;

  /** `database` is another on the same server than the URL's. */
  constructor(url: () => string, database: string | undefined) {
    this.#url = url;
    this.#database = database;
  }

  /** Resolves once the server is listening. */
  subscribe(name: string, subscriber: Subscriber): Promise<unknown> {
    const channel = this.#channels.get(name) ?? {
      subscribers: new Set(),
      listening: this.#run(`LISTEN ${quoteIdentifier(name)}`),
    };
    this.#channels.set(name, channel);
    channel.subscribers.add(subscriber);
    return channel.listening;
  }

  unsubscribe(name: string, subscriber: Subscriber): void {
    const subscribers = this.#channels.get(name)?.subscribers;
    if (!subscribers?.delete(subscriber) || subscribers.size > 0) return;
    this.#channels.delete(name);
    if (this.#channels.size === 0) this.close();
    else this.#run(`UNLISTEN ${quoteIdentifier(name)}`).catch(() => {});
  }

  /** Resolves once the notifications committed before the call have been passed on. */
  async catchUp(): Promise<void> {
    if (this.#client) await this.#run('').catch(() => {});
  }

  close(): void {
    const ending = this.#client?.then(endPromptly).catch(() => {});
    this.#ended = Promise.all([this.#ended, ending]).then(() => {});
    this.#client = undefined;
    this.#channels.clear();
  }

  #run(sql: string): Promise<unknown> {
    this.#client ??= this.#connect();
    const connecting = this.#client;
    const result = this.#latest.then(async () => (await connecting).query(sql));
    this.#latest = result.catch(() => {});
    return result;
  }

  #connect(): Promise<pg.Client> {
    const options = { database: this.#database, application_name: 'partywall listener', query_timeout: 10_000 };
    const connecting = this.#ended
      .then(() => connectDirectly(this.#url(), options))
      .then((client) =>
        client
          .on('notification', (notification) => {
            for (const subscriber of this.#channels.get(notification.channel)?.subscribers ?? [])
              subscriber.notified(notification);
          })
          .on('end', () => this.#client === connecting && this.lose()),
      );
    return connecting;
  }

  /** Closes it, and tells its subscribers. */
  lose(): void {
    const subscribers = new Set([...this.#channels.values()].flatMap((channel) => [...channel.subscribers]));
    this.close();
    for (const subscriber of subscribers) subscriber.lost();
  }
}
