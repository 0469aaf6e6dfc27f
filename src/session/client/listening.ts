import type pg from 'pg';
import type { NotificationHub, Subscriber } from '../../pool/notification-hub.js';
import { Refused } from '../../routing/refused.js';
import type { TenantChoice } from '../../routing/tenant-choice.js';
import { Backend } from '../../wire/message-types.js';
import { SqlError } from '../../wire/sql-error.js';
import type { Driver } from '../link/owner.js';
import type { Channel } from '../statement/run.js';
import { Wait } from '../statement/wait.js';
import type { ClientConnection } from './connection.js';
import type { SessionServices } from './services.js';

const MAX_CHANNELS = 10_000;
const MAX_QUEUED_BYTES = 8 * 1024 * 1024;
const BYTES_EACH = 100;
const CHANNEL_BYTES = 1000;

/** One client's channels. It hears them through its databases' hubs, so it holds no pooled connection. */
export class Listening implements Subscriber {
  readonly #subscribed = new Map<string, { readonly channel: Channel; readonly hub: NotificationHub }>();
  #queue: pg.Notification[] = [];
  #queuedBytes = 0;
  readonly #services: Pick<SessionServices, 'databases' | 'tenants'>;
  readonly #choice: TenantChoice;
  readonly #driver: Pick<Driver, 'pump' | 'close'>;

  constructor(
    services: Pick<SessionServices, 'databases' | 'tenants'>,
    choice: TenantChoice,
    driver: Pick<Driver, 'pump' | 'close'>,
  ) {
    this.#services = services;
    this.#choice = choice;
    this.#driver = driver;
  }

  get heldBytes(): number {
    return this.#queuedBytes + CHANNEL_BYTES * this.#subscribed.size;
  }

  subscribe(channel: Channel): Wait | undefined {
    if (this.#subscribed.has(channel.serverName)) return undefined;
    if (this.#subscribed.size >= MAX_CHANNELS)
      throw new Refused('too_large', '54000', 'this connection listens on too many channels');
    return new Wait(this.#join(channel));
  }

  notified(notification: pg.Notification): void {
    this.#queue.push(notification);
    this.#queuedBytes += BYTES_EACH + (notification.payload?.length ?? 0);
    if (this.#queuedBytes > MAX_QUEUED_BYTES)
      this.#driver.close(new SqlError('54000', 'too many notifications are waiting for this client'));
    else this.#driver.pump();
  }

  lost(): void {
    this.#driver.close(new SqlError('08006', 'the connection that listens for notifications was lost'));
  }

  /** Only between transactions, as in Postgres. */
  deliver(client: ClientConnection, channels: ReadonlyMap<string, Channel>): void {
    if (this.#queue.length === 0 || client.out.congested) return;
    for (const { channel: serverName, processId, payload = '' } of this.#queue) {
      const channel = channels.get(serverName);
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
    if (this.#choice.revoked) return false;
    return tenant === undefined || (this.#services.tenants.find(tenant)?.state ?? 'suspended') !== 'suspended';
  }

  #hubFor({ tenant }: Channel): NotificationHub {
    const { databases, tenants } = this.#services;
    return databases.hubOf(tenant === undefined ? undefined : tenants.find(tenant));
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
