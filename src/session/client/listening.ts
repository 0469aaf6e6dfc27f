import type pg from 'pg';
import type { NotificationHub, Subscriber } from '../../pool/notification-hub.js';
import type { Sender } from '../../pool/senders.js';
import { Refused } from '../../routing/refused.js';
import type { TenantChoice } from '../../routing/tenant-choice.js';
import { reaches } from '../../tenants/logins.js';
import type { Tenant } from '../../tenants/tenant-record.js';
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

interface Subscription {
  readonly channel: Channel;
  readonly hub: NotificationHub;
  /** The name of the tenant's own role. */
  readonly role: string | undefined;
  /** By the names that it is heard under on the server. */
  readonly subscribers: ReadonlyMap<string, Subscriber>;
}

function leave({ hub, subscribers }: Subscription): void {
  for (const [name, subscriber] of subscribers) hub.unsubscribe(name, subscriber);
}

/** One client's channels. It hears them through its databases' hubs, so it holds no pooled connection. */
export class Listening {
  readonly #subscribed = new Map<string, Subscription>();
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

  #notified(notification: pg.Notification): void {
    this.#queue.push(notification);
    this.#queuedBytes += BYTES_EACH + (notification.payload?.length ?? 0);
    if (this.#queuedBytes > MAX_QUEUED_BYTES)
      this.#driver.close(new SqlError('54000', 'too many notifications are waiting for this client'));
    else this.#driver.pump();
  }

  #lost(): void {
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
    for (const [serverName, subscription] of this.#subscribed) {
      if (!channels.has(serverName) && this.#subscribed.delete(serverName)) leave(subscription);
    }
  }

  /** Follows tenants that have moved to another database, or have another role. */
  followTenants(): void {
    const { access } = this.#choice.identity.login;
    for (const subscription of this.#subscribed.values()) {
      const { channel, hub, role } = subscription;
      // Its statements follow a rename, so it would not notice that its channels have fallen silent.
      if (access.kind === 'bound' && access.tenant !== channel.tenant && !this.#choice.revoked) {
        this.#driver.close(new SqlError('08006', 'the tenant has been renamed; connect and listen again'));
        return;
      }
      if (!this.#isHeard(channel)) continue;
      const tenant = this.#tenantOf(channel);
      if (this.#services.databases.hubOf(tenant) === hub && tenant?.role?.name === role) continue;
      this.#join(channel).catch(() => this.#lost());
      leave(subscription);
    }
  }

  #isHeard({ tenant }: Channel): boolean {
    if (this.#choice.revoked) return false;
    if (tenant === undefined) return true;
    // The name may have passed to a tenant that is not this login's.
    if (!reaches(this.#choice.identity.login, tenant)) return false;
    return (this.#services.tenants.find(tenant)?.state ?? 'suspended') !== 'suspended';
  }

  #tenantOf({ tenant }: Channel): Tenant | undefined {
    return tenant === undefined ? undefined : this.#services.tenants.find(tenant);
  }

  /** A function can notify on any name, so the sender's role tells whose a notification is. */
  async #join(channel: Channel): Promise<void> {
    const { name, serverName } = channel;
    const tenant = this.#tenantOf(channel);
    const hub = this.#services.databases.hubOf(tenant);
    const role = tenant?.role?.name;
    const from = (isOwn: (sender: Sender) => boolean): Subscriber => ({
      notified: (heard, sender) => isOwn(sender) && this.#notified({ ...heard, channel: serverName }),
      lost: () => this.#lost(),
    });
    const subscribers = new Map([[serverName, from((sender) => sender === undefined || sender === role)]]);
    if (role !== undefined)
      subscribers.set(
        name,
        from((sender) => sender === role || tenant?.isolation === 'database'),
      );
    const subscription = { channel, hub, role, subscribers };
    this.#subscribed.set(serverName, subscription);
    await Promise.all([...subscribers].map((entry) => hub.subscribe(...entry))).catch(() => {
      this.#subscribed.delete(serverName);
      leave(subscription);
      throw new SqlError('08006', 'the proxy cannot reach the database to listen on it');
    });
  }
}
