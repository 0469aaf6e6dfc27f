import type pg from 'pg';
import { type DirectOptions, endPromptly } from '../catalog/direct-connection.js';
import { ROLES_CHANNEL } from '../catalog/role-announcement.js';
import { quoteIdentifier } from '../sql/quote.js';
import { ROLE_BACKENDS, type Sender, Senders } from './senders.js';

export interface Subscriber {
  notified(notification: pg.Notification, sender: Sender): void;
  /** The connection is gone, and with it any notifications sent since. */
  lost(): void;
}

interface Subscription {
  readonly subscribers: Set<Subscriber>;
  readonly listening: Promise<unknown>;
}

const REVIEW_SENDERS_MS = 1000;

/** One connection that listens for all of a database's clients. It is open only while there are any. */
export class NotificationHub {
  readonly #channels = new Map<string, Subscription>();
  #client: Promise<pg.Client> | undefined;
  /** A new connection waits for the end of the last, so that there is never more than one. */
  #ended = Promise.resolve();
  #latest: Promise<unknown> = Promise.resolve();
  readonly #logIn: (options: DirectOptions) => Promise<pg.Client>;

  #resting: boolean;

  constructor(logIn: (options: DirectOptions) => Promise<pg.Client>, resting = false) {
    this.#resting = resting;
    this.#logIn = logIn;
  }

  /** Resolves once the server is listening. */
  subscribe(name: string, subscriber: Subscriber): Promise<unknown> {
    const channel = this.#channels.get(name) ?? {
      subscribers: new Set(),
      listening: this.#listen(name),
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
    else if (name !== ROLES_CHANNEL && !this.#resting) this.#run(`UNLISTEN ${quoteIdentifier(name)}`).catch(() => {});
  }

  /** Resolves once the notifications committed before the call have been passed on. */
  async catchUp(): Promise<void> {
    if (this.#client) await this.#run('').catch(() => {});
  }

  /** Gives up the connection, and keeps the subscribers. */
  async rest(): Promise<void> {
    this.#resting = true;
    await this.catchUp();
    this.#disconnect();
    await this.#ended;
  }

  async wake(): Promise<void> {
    if (!this.#resting) return;
    this.#resting = false;
    await Promise.all([...this.#channels.keys()].map((name) => this.#listen(name))).catch(() => this.lose());
  }

  close(): void {
    this.#disconnect();
    this.#channels.clear();
  }

  #disconnect(): void {
    const ending = this.#client?.then(endPromptly).catch(() => {});
    this.#ended = Promise.all([this.#ended, ending]).then(() => {});
    this.#client = undefined;
  }

  async #listen(name: string): Promise<void> {
    if (!this.#resting) await this.#run(`LISTEN ${quoteIdentifier(name)}`);
  }

  #run(sql: string): Promise<pg.QueryResult> {
    this.#client ??= this.#connect();
    const connecting = this.#client;
    const result = this.#latest.then(async () => (await connecting).query(sql));
    this.#latest = result.catch(() => {});
    return result;
  }

  #connect(): Promise<pg.Client> {
    const senders = new Senders();
    const connecting: Promise<pg.Client> = this.#ended.then(async () => {
      const client = await this.#logIn({ application_name: 'partywall listener', query_timeout: 10_000 });
      const timer = setInterval(() => {
        if (senders.isEmpty || this.#client !== connecting) return;
        this.#run(ROLE_BACKENDS).then(
          ({ rows }) => senders.review(rows),
          () => {},
        );
      }, REVIEW_SENDERS_MS).unref();
      client
        .on('notification', (notification) => this.#hear(notification, senders))
        .on('end', () => {
          clearInterval(timer);
          if (this.#client === connecting) this.lose();
        });
      try {
        // Every backend that can be heard is then either listed or yet to announce itself.
        await client.query(`SET search_path = pg_catalog, pg_temp; LISTEN ${ROLES_CHANNEL}`);
        senders.review((await client.query(ROLE_BACKENDS)).rows);
        return client;
      } catch (error) {
        await endPromptly(client);
        throw error;
      }
    });
    return connecting;
  }

  #hear(notification: pg.Notification, senders: Senders): void {
    const { channel, processId, payload = '' } = notification;
    if (channel === ROLES_CHANNEL) senders.announced(processId, payload);
    else
      for (const subscriber of this.#channels.get(channel)?.subscribers ?? [])
        subscriber.notified(notification, senders.of(processId));
  }

  /** Closes it, and tells its subscribers. */
  lose(): void {
    const subscribers = new Set([...this.#channels.values()].flatMap((channel) => [...channel.subscribers]));
    this.close();
    for (const subscriber of subscribers) subscriber.lost();
  }
}
