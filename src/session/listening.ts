import type pg from 'pg';
import type { NotificationHub, Subscriber } from '../pool/notification-hub.js';
import { unreachable } from '../pool/pool.js';
import { Backend } from '../wire/message-types.js';
import { SqlError } from '../wire/sql-error.js';
import { Refused } from './refused.js';
import type { Run } from './run.js';
import type { Session } from './session.js';
import type { Channel } from './session-state.js';

const MAX_CHANNELS = 10_000;
const MAX_QUEUED_BYTES = 8 * 1024 * 1024;
const BYTES_EACH = 100;

/** One client's channels. It hears them through its databases' hubs, so it holds no pooled connection. */
export class Listening implements Subscriber {
  readonly #subscribed = new Map<string, Channel>();
  #queue: { readonly key: string; readonly notification: pg.Notification }[] = [];
  #queuedBytes = 0;

  /** Subscribes ahead of a LISTEN, so that nothing after its commit is missed. False while the session must wait. */
  static prepareFor(session: Session, { changes }: Run): boolean {
    for (const change of changes) {
      if (change.kind !== 'listen') continue;
      session.listening ??= new Listening(session);
      if (!session.listening.#subscribe(change.channel)) return false;
    }
    return true;
  }

  private constructor(private readonly session: Session) {}

  notified(hub: NotificationHub, notification: pg.Notification): void {
    const { session } = this;
    this.#queue.push({ key: hub.keyOf(notification.channel), notification });
    this.#queuedBytes += BYTES_EACH + (notification.payload?.length ?? 0);
    if (this.#queuedBytes > MAX_QUEUED_BYTES)
      session.close(new SqlError('54000', 'too many notifications are waiting for this client'));
    else session.pump();
  }

  lost(): void {
    this.session.close(new SqlError('08006', 'the connection that listens for notifications was lost'));
  }

  /** Only between transactions, as in Postgres. */
  deliver(): void {
    const { client, state } = this.session;
    if (this.#queue.length === 0 || client.out.congested) return;
    for (const {
      key,
      notification: { processId, payload = '' },
    } of this.#queue) {
      const channel = state.channels.get(key);
      if (channel)
        client.out
          .begin(Backend.NotificationResponse)
          .int32(processId)
          .string(channel.name, client.encoding)
          .string(payload, client.encoding)
          .end();
    }
    this.#queue = [];
    this.#queuedBytes = 0;
  }

  catchUp(): Promise<unknown> {
    const hubs = new Set([...this.#subscribed.values()].map(({ database }) => database.hub));
    return Promise.all([...hubs].map((hub) => hub.catchUp()));
  }

  /** Lets go of the channels that are not among these. */
  keepOnly(channels: ReadonlyMap<string, Channel>): void {
    if (channels.size === this.#subscribed.size) return;
    for (const [key, { database, serverName }] of this.#subscribed) {
      if (!channels.has(key) && this.#subscribed.delete(key)) database.hub.unsubscribe(serverName, this);
    }
  }

  #subscribe(channel: Channel): boolean {
    const { key, database, serverName } = channel;
    if (this.#subscribed.has(key)) return true;
    if (this.#subscribed.size >= MAX_CHANNELS)
      throw new Refused('too_large', '54000', 'this connection listens on too many channels');
    this.#subscribed.set(key, channel);
    this.session.wait(
      database.hub.subscribe(serverName, this).catch(() => {
        this.#subscribed.delete(key);
        database.hub.unsubscribe(serverName, this);
        throw unreachable(database.name);
      }),
    );
    return false;
  }
}
