import { randomInt } from 'node:crypto';
import type { TenantChoice } from '../routing/tenant-choice.js';
import type { Logins } from '../tenants/logins.js';
import type { TenantDirectory } from '../tenants/tenant-directory.js';
import type { Tenant } from '../tenants/tenant-record.js';
import type { CancelKey } from '../wire/startup.js';
import type { ClientConnection } from './client/connection.js';
import type { SessionStart } from './client/conversation.js';
import type { SessionServices } from './client/services.js';
import { Session } from './client/session.js';
import type { Canceller } from './decide/errands.js';
import { watchExpiry } from './token-expiry.js';

const INT32_LIMIT = 2 ** 31;

/** It has the client's secret, or comes from a client that has logged in. */
export type CancelRequest = CancelKey | { readonly processId: number; readonly by: Canceller };

/** This process's place among several workers. A cancel request may reach any of them. */
export interface Siblings {
  readonly index: number;
  readonly count: number;
  cancel(owner: number, request: CancelRequest): Promise<boolean>;
}

const ALONE: Siblings = { index: 0, count: 1, cancel: async () => false };

interface Entry {
  readonly session: Session;
  readonly secret: number;
  readonly choice: TenantChoice;
  stopWatching?: () => void;
}

function watchToken(entry: Entry): void {
  entry.stopWatching?.();
  entry.stopWatching = watchExpiry(entry.choice.identity, (error) => entry.session.close(error));
}

/** The logged-in sessions, by the keys that their clients cancel with. */
export class SessionTable {
  readonly #sessions = new Map<number, Entry>();
  readonly #siblings: Siblings;

  constructor(siblings = ALONE) {
    this.#siblings = siblings;
  }

  /** The process id, divided by the number of workers, leaves this worker's index. */
  #newKey(): CancelKey {
    const { index, count } = this.#siblings;
    let processId: number;
    do processId = randomInt(1, Math.floor(INT32_LIMIT / count)) * count + index;
    while (this.#sessions.has(processId));
    return { processId, secret: randomInt(-INT32_LIMIT, INT32_LIMIT) };
  }

  /** Starts a session, which stays here until it closes. */
  open(services: SessionServices, client: ClientConnection, start: SessionStart): { session: Session; key: CancelKey } {
    const key = this.#newKey();
    const session = new Session(services, client, { ...start, processId: key.processId }, () => {
      entry.stopWatching?.();
      this.#sessions.delete(key.processId);
    });
    const entry: Entry = { session, secret: key.secret, choice: start.choice };
    this.#sessions.set(key.processId, entry);
    watchToken(entry);
    return { session, key };
  }

  /** Resolves with whether it was that client's to ask. */
  async cancel(request: CancelRequest): Promise<boolean> {
    const { processId } = request;
    const owner = Math.abs(processId) % this.#siblings.count;
    if (owner !== this.#siblings.index) return this.#siblings.cancel(owner, request);
    const entry = this.#sessions.get(processId);
    if (!entry || !('by' in request ? entry.session.isWithinReachOf(request.by) : entry.secret === request.secret))
      return false;
    await entry.session.cancel();
    return true;
  }

  get size(): number {
    return this.#sessions.size;
  }

  /** Gives each session its login's new rules, and ends the open transactions of those that have lost their access. */
  loginsChanged(logins: Logins): void {
    for (const session of this) session.loginsChanged(logins);
    for (const entry of this.#sessions.values()) if (entry.choice.identity.claims) watchToken(entry);
  }

  isBusy(tenant: string): boolean {
    for (const session of this) if (session.hasServed(tenant)) return true;
    return false;
  }

  /** Ends the open transactions of tenants that are suspended or gone. */
  tenantsChanged(before: readonly Tenant[], tenants: TenantDirectory): void {
    const barred = before.filter(({ name }) => (tenants.find(name)?.state ?? 'suspended') === 'suspended');
    for (const session of this) session.tenantsChanged(barred);
  }

  *[Symbol.iterator](): Iterator<Session> {
    for (const { session } of this.#sessions.values()) yield session;
  }
}
