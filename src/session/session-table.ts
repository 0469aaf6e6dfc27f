import { randomInt } from 'node:crypto';
import type { Config } from '../config/config.js';
import { suspended } from '../routing/refused.js';
import type { TenantDirectory } from '../tenants/tenant-directory.js';
import type { Tenant } from '../tenants/tenant-record.js';
import type { CancelKey } from '../wire/startup.js';
import type { Session } from './session.js';

const INT32_LIMIT = 2 ** 31;

/** This process's place among several workers. A cancel request may reach any of them. */
export interface Siblings {
  readonly index: number;
  readonly count: number;
  cancel(owner: number, key: CancelKey): Promise<void>;
}

const ALONE: Siblings = { index: 0, count: 1, cancel: async () => {} };

/** The logged-in sessions, by the keys that their clients cancel with. */
export class SessionTable {
  readonly #sessions = new Map<number, Session>();

  constructor(private readonly siblings = ALONE) {}

  /** The process id, divided by the number of workers, leaves this worker's index. */
  newKey(): CancelKey {
    const { index, count } = this.siblings;
    let processId: number;
    do processId = randomInt(1, Math.floor(INT32_LIMIT / count)) * count + index;
    while (this.#sessions.has(processId));
    return { processId, secret: randomInt(-INT32_LIMIT, INT32_LIMIT) };
  }

  add(session: Session): void {
    this.#sessions.set(session.key.processId, session);
  }

  remove(session: Session): void {
    this.#sessions.delete(session.key.processId);
  }

  async cancel({ processId, secret }: CancelKey): Promise<void> {
    const owner = Math.abs(processId) % this.siblings.count;
    if (owner !== this.siblings.index) return this.siblings.cancel(owner, { processId, secret });
    const session = this.#sessions.get(processId);
    if (session?.key.secret === secret) await session.cancel();
  }

  get size(): number {
    return this.#sessions.size;
  }

  /** Gives each session its login's new rules, and ends the open transactions of those that have lost their access. */
  loginsChanged({ logins }: Config): void {
    for (const {
      router: { choice },
      lease,
      listening,
    } of this) {
      const revoked = choice.renew(logins.get(choice.identity.login.name));
      if (revoked) lease.revoke(revoked);
      listening?.followTenants();
    }
  }

  isBusy(tenant: string): boolean {
    for (const { lease } of this) if (lease.hasServed(tenant)) return true;
    return false;
  }

  /** Ends the open transactions of tenants that are suspended or gone. */
  tenantsChanged(before: readonly Tenant[], tenants: TenantDirectory): void {
    const barred = before.filter(({ name }) => (tenants.find(name)?.state ?? 'suspended') === 'suspended');
    for (const session of this) {
      session.listening?.followTenants();
      const tenant = barred.find(({ name }) => session.lease.hasServed(name));
      if (tenant) session.lease.revoke(suspended(tenant));
    }
  }

  [Symbol.iterator](): Iterator<Session> {
    return this.#sessions.values();
  }
}
