import type pg from 'pg';
import { connectDirectly } from '../catalog/direct-connection.js';
import { quoteIdentifier } from '../sql/quote.js';

export interface Subscriber {
  notified(hub: NotificationHub, notification: pg.Notification): void;
  /** The connection is gone, and with it any notifications sent since. */
  lost(): void;
}

interface Channel {
  readonly subscribers: Set<Subscriber>;
  readonly listening: Promise<unknown>;
}

let hubCount = 0;

/** One connection that listens for all of a database's clients. It is open only while there are any. */
export class NotificationHub {
  readonly #number = ++hubCount;
  readonly #channels = new Map<string, Channel>();
  #client: Promise<pg.Client> | undefined;
  #latest: Promise<unknown> = Promise.resolve();

  constructor(private readonly url: string) {}

  /** Tells a channel here from its namesake in another database. */
  keyOf(channel: string): string {
    return `${this.#number} ${channel}`;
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
    this.#client?.then((client) => client.end()).catch(() => {});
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
    const connecting = connectDirectly(this.url, {
      application_name: 'partywall listener',
      query_timeout: 10_000,
    }).then((client) =>
      client
        .on('notification', (notification) => {
          for (const subscriber of this.#channels.get(notification.channel)?.subscribers ?? [])
            subscriber.notified(this, notification);
        })
        .on('end', () => this.#client === connecting && this.#lose()),
    );
    return connecting;
  }

  #lose(): void {
    const subscribers = new Set([...this.#channels.values()].flatMap((channel) => [...channel.subscribers]));
    this.close();
    for (const subscriber of subscribers) subscriber.lost();
  }
}
