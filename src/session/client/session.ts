import type { ReportedParameters } from '../../pool/reported-parameters.js';
import { isEndOfPause } from '../../routing/pause.js';
import { cancelledByUser, shuttingDown, suspended } from '../../routing/refused.js';
import type { TenantUsage } from '../../routing/tenant-usage.js';
import type { Logins } from '../../tenants/logins.js';
import type { Tenant } from '../../tenants/tenant-record.js';
import { Frontend, HEADER_SIZE } from '../../wire/message-types.js';
import { SqlError } from '../../wire/sql-error.js';
import { Decider } from '../decide/decider.js';
import type { Decision } from '../decide/decision.js';
import type { Canceller } from '../decide/errands.js';
import type { Driver } from '../link/owner.js';
import { forOthers, Wait } from '../statement/wait.js';
import { answerLocally, refuse } from './answers.js';
import type { ClientConnection, ClientListener } from './connection.js';
import { Conversation, type NumberedStart } from './conversation.js';
import { send } from './sending.js';
import type { SessionServices } from './services.js';
import { NO_CHANNELS } from './session-state.js';

/** How much of a client's work is done before the others have a turn. SQL counts by its length, as it may be parsed. */
const WORK_PER_TURN = 256;
const SQL_BYTES_PER_UNIT = 64;

/**
 * One logged-in client. `pump` takes its messages in order, has each decided, and carries the decision out. A message
 * that must wait stays in place, and whatever it waits for pumps again.
 */
export class Session implements ClientListener, Driver {
  readonly #services: SessionServices;
  readonly #conversation: Conversation;
  readonly #decider: Decider;
  readonly #usage: TenantUsage | undefined;
  readonly #closed: () => void;
  #phase: 'ready' | 'pumping' | 'awaiting' | 'closed' = 'ready';
  #keepsTurn = false;
  /** Present while it waits for a paused database. */
  #failWait: ((error: SqlError) => void) | undefined;

  constructor(services: SessionServices, client: ClientConnection, start: NumberedStart, closed: () => void) {
    this.#services = services;
    this.#closed = closed;
    this.#conversation = new Conversation(services, client, start, this);
    this.#decider = new Decider(this.#conversation);
    const tenant = start.choice.bySession(start.tracked);
    this.#usage = tenant && services.usages.of(tenant.name);
    this.#usage?.checkConnection({ ...services.config.limits, ...tenant?.limits });
    this.#conversation.room.open();
    if (this.#usage) this.#usage.connections += 1;
  }

  get activity(): 'idle' | 'waiting' | 'active' {
    const { waiting, link, pinned } = this.#conversation.lease;
    if (waiting || this.#failWait) return 'waiting';
    return link || pinned ? 'active' : 'idle';
  }

  get busyOn(): string | undefined {
    return this.#conversation.lease.busyOn;
  }

  databasePaused(): void {
    this.#conversation.lease.leavePausedQueue();
  }

  /** Rolls the open transaction back. */
  revoke(error: SqlError): void {
    this.#conversation.lease.revoke(error);
  }

  /** Ends the login with the first ReadyForQuery. */
  start(parameters: ReportedParameters): void {
    this.#conversation.ready('I', parameters);
    this.pump();
  }

  /** Whether the open transaction has worked for this tenant. */
  hasServed(tenant: string): boolean {
    return this.#conversation.lease.hasServed(tenant);
  }

  /** Takes its login's new rules, and ends the open transaction if it has lost its access. */
  loginsChanged(logins: Logins): void {
    const { router, lease, listening } = this.#conversation;
    const revoked = router.choice.renew(logins.get(router.choice.identity.login.name));
    if (revoked) lease.revoke(revoked);
    listening?.followTenants();
  }

  /** Ends the open transaction if it has worked for one of the `barred`. */
  tenantsChanged(barred: readonly Tenant[]): void {
    const { lease, listening } = this.#conversation;
    listening?.followTenants();
    const tenant = barred.find(({ name }) => lease.hasServed(name));
    if (tenant) lease.revoke(suspended(tenant));
  }

  /** Whether its current or latest statement is that tenant's. One who has chosen no tenant reaches its own login. */
  isWithinReachOf({ login, tenant }: Canceller): boolean {
    const { lease, router } = this.#conversation;
    const { identity } = router.choice;
    if (tenant === undefined) return identity.login.name === login;
    const target = lease.link?.queue.head?.run?.target ?? router.latest;
    return (target ? target.tenant?.name : identity.tenant) === tenant;
  }

  async cancel(): Promise<void> {
    const { lease, router, replicaReads } = this.#conversation;
    if (this.#failWait && !lease.owesReplies) return this.#failWait(cancelledByUser());
    if (replicaReads.isWaiting) return this.interrupt(cancelledByUser());
    // An earlier statement that is still running is the one that is meant.
    if (lease.owesReplies || !router.planning?.stop(cancelledByUser())) await lease.cancel();
  }

  pump(): void {
    if (this.#phase === 'pumping' || this.#phase === 'closed') return;
    try {
      this.#conversation.replicaReads.review();
      const blocked = this.#phase === 'awaiting' || this.#handleMessages();
      // Another proxy may serve it sooner.
      if (this.#failWait && this.#services.draining) throw shuttingDown();
      this.#transmit(blocked);
      // What looked like a goodbye may have been the middle of a message.
      if (!blocked && this.#conversation.client.socket.destroyed) this.close();
    } catch (error) {
      if (!(error instanceof SqlError)) this.#services.log.error({ err: error }, 'a session failed');
      this.close(error instanceof SqlError ? error : new SqlError('XX000', 'internal error in the proxy'));
    }
  }

  hold({ until, keepsTurn }: Wait): void {
    if (until === 'replies') this.#conversation.lease.link?.awaitReplies();
    // The lease holds the messages back itself while it waits for a connection.
    if (typeof until === 'string') return;
    this.#phase = 'awaiting';
    this.#keepsTurn = keepsTurn && !isEndOfPause(until);
    const resume = (error?: SqlError) => {
      if (this.#phase === 'closed') return;
      this.#phase = 'ready';
      this.#conversation.failNext(error, false);
      this.pump();
    };
    (isEndOfPause(until) ? this.#sitOut(until) : until).then(() => resume(), resume);
  }

  /** Waits for the end of a pause, or for a cancel. */
  async #sitOut(pause: Promise<unknown>): Promise<void> {
    const since = performance.now();
    const { lease, transaction } = this.#conversation;
    try {
      await new Promise((resolve, reject) => {
        this.#failWait = reject;
        void pause.then(resolve);
      });
    } finally {
      this.#failWait = undefined;
      if (!lease.link) transaction.excuse(performance.now() - since);
    }
  }

  interrupt(error: SqlError): void {
    this.#conversation.failNext(error, true);
    this.pump();
  }

  serverReady(): void {
    const { link } = this.#conversation.lease;
    const wait = link && this.#conversation.serverReady(link);
    if (wait) this.hold(wait);
  }

  overdue(now: number, idleSince: number | undefined): SqlError | undefined {
    const { transaction, lease, router } = this.#conversation;
    return transaction.check(
      lease.link?.lastRun?.target ?? router.latest,
      now,
      router.planning?.isWaiting ? undefined : idleSince,
    );
  }

  abortTransaction(error: SqlError | undefined): void {
    this.#conversation.rollBack(error);
    this.pump();
  }

  /** Its client may be waiting for one of the others. */
  yieldBatch(): void {
    const { skipping, client, lease } = this.#conversation;
    if (skipping || client.inbox.buffered > 0) return;
    this.#conversation.endBatch();
    lease.link?.context.doubt();
    lease.link?.sync(true);
    lease.link?.awaitReplies();
    this.pump();
  }

  replay(answered: number): boolean {
    const { client, names } = this.#conversation;
    if (!client.inbox.rewind(answered)) return false;
    names.forgetPortals();
    this.#conversation.endBatch();
    this.#decider.forget();
    return true;
  }

  recover(from: 'error' | 'loss'): boolean {
    const { replicaReads } = this.#conversation;
    if (from === 'error') return replicaReads.retry();
    if (!replicaReads.survive()) return false;
    this.pump();
    return true;
  }

  clientLeft(): void {
    this.close();
  }

  close(error?: SqlError): void {
    if (this.#phase === 'closed') return;
    const { client, lease, listening, names, room } = this.#conversation;
    this.#phase = 'closed';
    this.#closed();
    // The pause would keep it in memory.
    this.#failWait?.(cancelledByUser());
    if (this.#usage) this.#usage.connections -= 1;
    client.close(lease.link?.server.insideRow ? undefined : error);
    this.#decider.forget();
    lease.abandon();
    listening?.keepOnly(NO_CHANNELS);
    names.removeAll();
    room.close();
  }

  /** Returns whether it stopped at a message that has to wait. */
  #handleMessages(): boolean {
    const conversation = this.#conversation;
    const { client, lease, router } = conversation;
    const { inbox } = client;
    this.#phase = 'pumping';
    let blocked = false;
    for (let work = 0; this.#phase === 'pumping'; work += 1) {
      lease.releaseIfIdle();
      if (this.#services.draining && conversation.isAtRest) throw shuttingDown();
      if (!inbox.next(router.limits)) {
        blocked = inbox.announced > 0 && !this.#makeRoom(inbox.announced);
        if (!inbox.oversized) break;
      }
      if (work >= WORK_PER_TURN && inbox.type !== Frontend.Sync) this.hold(forOthers());
      blocked =
        this.#phase !== 'pumping' || client.out.congested || !lease.admits(inbox.type) || !this.#handle(inbox.type);
      if (blocked) break;
      if (inbox.type === Frontend.Query || inbox.type === Frontend.Parse)
        work += (inbox.end - inbox.start) / SQL_BYTES_PER_UNIT;
      router.latest?.meter.received(inbox.end - inbox.start + HEADER_SIZE);
      inbox.consume();
      conversation.room.endMessage();
      conversation.replicaReads.endMessage();
      this.#decider.forget();
    }
    if (this.#phase === 'pumping') this.#phase = 'ready';
    return blocked;
  }

  /** Pays for a large message before it is read, or has it discarded. Returns false if it has to wait. */
  #makeRoom(size: number): boolean {
    const { client, room } = this.#conversation;
    // It is held as it came, and as it goes out.
    const bytes = 2 * size;
    if (room.mustWaitFor(bytes)) return false;
    const refusal = room.refusal(bytes, 'a message');
    if (refusal) client.inbox.discard(refusal);
    else client.inbox.reserve();
    return true;
  }

  /** Returns false if the message has to wait. */
  #handle(type: number): boolean {
    this.#conversation.beginMessage();
    const decision = this.#decider.decide(type);
    let wait: Wait | undefined;
    try {
      wait = this.#carryOut(decision, type);
    } catch (error) {
      wait = this.#carryOut(this.#decider.decideFailure(error), type);
    }
    if (wait) this.hold(wait);
    return !wait;
  }

  #carryOut(decision: Decision, type: number): Wait | undefined {
    const conversation = this.#conversation;
    switch (decision.kind) {
      case 'wait':
        return decision;
      case 'ignore':
        return undefined;
      case 'refuse':
        return void refuse(conversation, decision.error);
      case 'terminate':
        return void this.close();
      case 'borrow': {
        const link = conversation.lease.open(decision.target);
        return link instanceof Wait ? link : this.#carryOut(this.#decider.decide(type), type);
      }
      case 'answer':
        return void answerLocally(conversation, decision);
      case 'send':
        return send(conversation, decision);
    }
  }

  #transmit(blocked: boolean): void {
    if (this.#phase === 'closed') return;
    const { client, lease, state, listening, room } = this.#conversation;
    if (this.#phase !== 'awaiting' || !this.#keepsTurn) lease.releaseUnused();
    lease.releaseIfIdle();
    const { link } = lease;
    link?.flush();
    if (!link && state.status === 'I') listening?.deliver(client, state.channels);
    client.out.flush();
    room.review();
    client.throttle(blocked, !(blocked && room.isSpent));
    link?.server.throttle(client.out.congested);
  }
}
