import type pg from 'pg';
import type { NotificationHub, Subscriber } from '../pool/notification-hub.js';
import { Refused } from '../routing/refused.js';
import { Backend } from '../wire/message-types.js';
import { SqlError } from '../wire/sql-error.js';
import type { Run } from './run.js';
import type { Session } from './session.js';
import type { Channel } from './session-state.js';

const MAX_CHANNELS = 10_000;
const MAX_QUEUED_BYTES = 8 * 1024 * 1024;
const BYTES_EACH = 100;

/** One client's channels. It hears them through its databases' hubs, so it holds no pooled connection. */
export class Listening implements Subscriber {
  readonly #subscribed = new Map<string, { readonly channel: Channel; readonly hub: NotificationHub }>();
  #queue: pg.Notification[] = [];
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

  notified(notification: pg.Notification): void {
    const { session } = this;
    this.#queue.push(notification);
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
    for (const { channel: serverName, processId, payload = '' } of this.#queue) {
      const channel = state.channels.get(serverName);
      if (channel && this.#isHeard(channel))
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
    const hubs = new Set([...this.#subscribed.values()].map(({ hub }) => hub));
    return Promise.all([...hubs].map((hub) => hub.catchUp()));
  }

  /** Lets go of the channels that are not among these. */
  keepOnly(channels: ReadonlyMap<string, Channel>): void {
    if (channels.size === this.#subscribed.size) return;
    for (const [serverName, { hub }] of this.#subscribed) {
      if (!channels.has(serverName) && this.#subscribed.delete(serverName)) hub.unsubscribe(serverName, this);
    }
  }

  /** Follows tenants that have moved to another database. */
  followTenants(): void {
    for (const { channel, hub } of this.#subscribed.values()) {
      if (channel.tenant === undefined || !this.#isHeard(channel) || this.#hubFor(channel) === hub) continue;
      hub.unsubscribe(channel.serverName, this);
      this.#join(channel).catch(() => this.lost());
    }
  }

  #isHeard({ tenant }: Channel): boolean {
    if (this.session.router.choice.revoked) return false;
    return tenant === undefined || (this.session.services.tenants.find(tenant)?.state ?? 'suspended') !== 'suspended';
  }

  #hubFor({ tenant }: Channel): NotificationHub {
    const { databases, tenants } = this.session.services;
    return databases.hubOf(tenant === undefined ? undefined : tenants.find(tenant));
  }

  #subscribe(channel: Channel): boolean {
    if (this.#subscribed.has(channel.serverName)) return true;
    if (this.#subscribed.size >= MAX_CHANNELS)
      throw new Refused('too_large', '54000', 'this connection listens on too many channels');
    this.session.wait(this.#join(channel));
    return false;
  }

  async #join(channel: Channel): Promise<void> {
    const { serverName } = channel;
    const hub = this.#hubFor(channel);
    this.#subscribed.set(serverName, { channel, hub });
    await hub.subscribe(serverName, this).catch(() => {
      this.#subscribed.delete(serverName);
      hub.unsubscribe(serverName, this);
      throw new SqlError('08006', 'the proxy cannot reach the database to listen on it');
    });
  }
}
