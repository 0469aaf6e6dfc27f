import { performance } from 'node:perf_hooks';
import type { LoginConfig } from '../config/config.js';
import { ownSchemaOf } from '../isolation/index.js';
import type { ReportedParameters } from '../pool/reported-parameters.js';
import type { SettingValues } from '../pool/settings.js';
import { cancelledByUser, Refused, shuttingDown, UnknownTenant } from '../routing/refused.js';
import type { TenantChoice, Tracked } from '../routing/tenant-choice.js';
import type { TenantUsage } from '../routing/tenant-usage.js';
import { writeReadyForQuery } from '../wire/backend-messages.js';
import { Frontend, HEADER_SIZE, type TransactionStatus } from '../wire/message-types.js';
import { ProtocolError, SqlError } from '../wire/sql-error.js';
import type { CancelKey } from '../wire/startup.js';
import type { ClientConnection, ClientListener } from './client-connection.js';
import { Router } from './decide/router.js';
import { Lease } from './link/lease.js';
import type { Link } from './link/link.js';
import type { Listening } from './listening.js';
import { ClientNames } from './messages/client-names.js';
import { failMessage, handleMessage } from './messages/dispatch.js';
import type { QueryInProgress } from './messages/simple-query.js';
import { applyToNames } from './messages/sql-prepared.js';
import { recordCrossTenant, recordRefusal } from './records.js';
import type { Run } from './run.js';
import type { Services } from './services.js';
import { type Change, NO_CHANNELS, SessionState } from './session-state.js';
import { TransactionClock } from './transaction-clock.js';

export interface SessionStart {
  readonly choice: TenantChoice;
  readonly settings: SettingValues;
  readonly tracked: Tracked;
}

/** A reply that the proxy supplies puts nothing in the server's socket, so congestion alone is no bound. */
const MAX_OWED = 4096;
/** How much of a client's work is done before the others have a turn. SQL counts by its length, as it may be parsed. */
const WORK_PER_TURN = 256;
const SQL_BYTES_PER_UNIT = 64;

/**
 * One logged-in client. `pump` hands its messages to their handlers in order. A handler that cannot go on returns
 * false and leaves its message in place, and whatever it waits for pumps again.
 */
export class Session implements ClientListener {
  readonly key: CancelKey;
  readonly state: SessionState;
  readonly router: Router;
  readonly lease: Lease;
  readonly names = new ClientNames();
  readonly startupSettings: SettingValues;
  /** Counts the Syncs and Queries. */
  batch = 0;
  /** The batch that a convoy last sent back, which must not ride again. */
  sentBackIn = -1;
  /** After an error in the extended protocol, messages are ignored until a Sync. */
  skipping = false;
  queryInProgress: QueryInProgress | undefined;
  /** The assumptions that the latest check refuted. If a new plan makes the same, trying again is of no use. */
  failedAssumptions: string | undefined;
  listening: Listening | undefined;
  readonly clock = new TransactionClock(this);
  /** Why the transaction was rolled back for the client, until the client has been told. */
  rolledBackFor: SqlError | undefined;
  readonly #usage: TenantUsage | undefined;
  #phase: 'ready' | 'pumping' | 'awaiting' | 'closed' = 'ready';
  /** An error for the client's next statement, from something that happened between its messages. */
  #pendingError: SqlError | undefined;
  /** The client has been told that it is in no transaction, and has begun nothing since. */
  #atRest = true;

  constructor(
    readonly services: Services,
    readonly client: ClientConnection,
    { choice, settings, tracked }: SessionStart,
  ) {
    this.key = services.sessions.newKey();
    this.state = new SessionState(tracked);
    this.router = new Router(services, choice, (work) => this.wait(work));
    this.lease = new Lease(this, settings);
    this.startupSettings = settings;
    const tenant = choice.bySession(tracked);
    this.#usage = tenant && services.usages.of(tenant.name);
    this.#usage?.checkConnection({ ...services.config.limits, ...tenant?.limits });
    if (this.#usage) this.#usage.connections += 1;
    services.sessions.add(this);
  }

  get login(): LoginConfig {
    return this.router.choice.identity.login;
  }

  get activity(): 'idle' | 'waiting' | 'active' {
    if (this.lease.waiting) return 'waiting';
    return this.lease.link || this.lease.pinned || this.lease.seat ? 'active' : 'idle';
  }

  pump(): void {
    if (this.#phase === 'pumping' || this.#phase === 'closed') return;
    try {
      const blocked = this.#phase === 'awaiting' || this.#handleMessages();
      this.#transmit(blocked);
      // What looked like a goodbye may have been the middle of a message.
      if (!blocked && this.client.socket.destroyed) this.close();
    } catch (error) {
      if (!(error instanceof SqlError)) this.services.log.error({ err: error }, 'a session failed');
      this.close(error instanceof SqlError ? error : new SqlError('XX000', 'internal error in the proxy'));
    }
  }

  /** Holds the client's messages until `work` is done. If it fails, so does the current message. */
  wait(work: Promise<unknown>): void {
    this.#phase = 'awaiting';
    const resume = (error?: SqlError) => {
      if (this.#phase === 'closed') return;
      this.#phase = 'ready';
      this.#pendingError ??= error;
      this.pump();
    };
    work.then(() => resume(), resume);
  }

  /** Fails the message that is waiting, or else the next. */
  interrupt(error: SqlError): void {
    this.#pendingError = error;
    this.pump();
  }

  /** Rolls the server's transaction back at once. The client hears of it at its next statement. */
  abortTransaction(error: SqlError | undefined): void {
    const { link } = this.lease;
    if (link) {
      if (this.skipping) link.sync(true);
      link.expectInQuery(true).critical = true;
      link.query('ROLLBACK', true);
      link.awaitReplies();
    }
    this.state.lose();
    this.names.forgetPortals();
    this.clock.began = undefined;
    this.rolledBackFor = error;
    this.pump();
  }

  /** Ends a batch that has only prepared and described, if others wait: its client may be waiting for one of them. */
  yieldDescribed(link: Link): boolean {
    if (!link.midBatch || link.batchHasWork || link.status !== 'I' || this.skipping) return false;
    if (!link.database.pool.contended || this.client.inbox.buffered > 0) return false;
    this.batch += 1;
    link.doubtContext();
    link.sync(true);
    link.awaitReplies();
    this.pump();
    return true;
  }

  takeRollbackCause(): SqlError | undefined {
    const error = this.rolledBackFor;
    this.rolledBackFor = undefined;
    return error;
  }

  async cancel(): Promise<void> {
    if (!this.lease.occupied) return this.lease.relay?.deadline.cancelForClient();
    this.lease.abandon();
    this.interrupt(cancelledByUser());
  }

  /** Called for each statement that has been sent to run. */
  sent(link: Link, run: Run): void {
    link.note(run, this.lease.settings);
    if (run.isWork) run.target.usage?.spend();
    if (run.isWork && run.target.scope.crossTenant) recordCrossTenant(this, run);
    // The next statement is planned under this one's outcome.
    if (run.changes.length > 0 && (this.state.tentative || run.plan.command !== 'transaction')) link.barrier = true;
    if (run.plan.copyIn) link.barrier = true;
  }

  /** Called for each change that the server has confirmed. */
  apply(change: Change): void {
    if (change.kind === 'commit' || change.kind === 'rollback' || (change.kind === 'begin' && !this.lease.link)) {
      this.clock.began = this.clock.answered = performance.now();
    }
    this.state.apply(change);
    applyToNames(this, change);
    if ((change.kind === 'commit' || change.kind === 'rollback') && this.names.portal('')?.local)
      this.names.setPortal('', undefined);
  }

  /** Called just before a Sync or a Query is sent. */
  endBatch(link: Link): void {
    // A Sync may commit.
    const rebind = link.rebind();
    if (rebind && !this.skipping) link.runHidden(rebind);
    else if (rebind) link.doubtContext();
    this.batch += 1;
    // A client that pipelines without pause must still give the connection up to those who wait.
    if (
      this.state.tentative ||
      link.touched ||
      link.holdingsChanged ||
      link.notifies ||
      link.redefined ||
      link.database.pool.contended ||
      link.lastRun?.target.tenant?.state === 'moving'
    )
      link.barrierAfterBatch = true;
  }

  serverReady(link: Link): void {
    const { server, status, queue } = link;
    if (server.parameters.get('standard_conforming_strings') !== 'on') {
      throw new SqlError(
        '0A000',
        'a function turned standard_conforming_strings off, so the proxy can no longer read the SQL',
      );
    }
    if (status === 'I' && !queue.head?.next) this.names.forgetPortals();
    const { parameters } = server;
    const catchingUp = status === 'I' ? this.#catchUp(link) : undefined;
    if (!catchingUp) {
      this.ready(status, parameters);
      return;
    }
    this.state.ready(status);
    this.wait(catchingUp.then(() => this.ready(status, parameters)));
  }

  /** Before a client is told that its transaction is over, it hears its own notifications, and its DDL shows. */
  #catchUp(link: Link): Promise<unknown> | undefined {
    const { notifies, redefined } = link;
    link.notifies = false;
    link.redefined = undefined;
    const notifications = notifies ? this.listening?.catchUp() : undefined;
    if (!redefined) return notifications;
    const refreshes = [...redefined].map(({ database, scope }) => database.catalog.refresh(ownSchemaOf(scope)));
    return Promise.all([notifications, ...refreshes]).then(() => this.state.forgetDefinitions());
  }

  /** Sends ReadyForQuery, after any news of the settings. */
  ready(status: TransactionStatus, parameters?: ReportedParameters): void {
    this.state.ready(status);
    if (status === 'I') {
      this.clock.began = this.lease.link?.since;
      this.listening?.deliver();
      this.listening?.keepOnly(this.state.channels);
    }
    if (parameters) this.client.report(parameters);
    if (this.client.hearsOfSearchPath) this.client.reportSearchPath(this.router.searchPath(this.state.view));
    writeReadyForQuery(this.client.out, status);
    this.#atRest = status === 'I';
  }

  /** Called for each error that the client gets. */
  failed(): void {
    this.state.fail();
  }

  sendError(error: SqlError): void {
    if (error instanceof Refused) recordRefusal(this, error);
    this.client.sendError(error);
  }

  clientLeft(): void {
    this.close();
  }

  close(error?: SqlError): void {
    if (this.#phase === 'closed') return;
    this.#phase = 'closed';
    this.services.sessions.remove(this);
    if (this.#usage) this.#usage.connections -= 1;
    if (this.lease.withholdsOutput) this.client.out.discard();
    this.client.close(this.lease.link?.server.insideRow ? undefined : error);
    this.lease.abandon();
    this.listening?.keepOnly(NO_CHANNELS);
  }

  /** Returns whether it stopped at a message that has to wait. */
  #handleMessages(): boolean {
    const { inbox } = this.client;
    this.#phase = 'pumping';
    let blocked = false;
    for (let work = 0; this.#phase === 'pumping'; work += 1) {
      if (this.lease.withholdsOutput) {
        blocked = true;
        break;
      }
      this.lease.releaseIfIdle();
      if (this.services.draining && this.#atRest && !this.lease.link) throw shuttingDown();
      if (!inbox.next(this.router.limits)) break;
      if (work >= WORK_PER_TURN && inbox.type !== Frontend.Sync)
        this.wait(new Promise((resolve) => setImmediate(resolve)));
      blocked = this.#phase !== 'pumping' || !this.#mayHandle(inbox.type) || !this.#handle(inbox.type);
      if (blocked) break;
      if (inbox.type === Frontend.Query || inbox.type === Frontend.Parse)
        work += (inbox.end - inbox.start) / SQL_BYTES_PER_UNIT;
      this.router.latest?.meter.received(inbox.end - inbox.start + HEADER_SIZE);
      inbox.consume();
      this.router.forget();
      this.queryInProgress = undefined;
    }
    if (this.#phase === 'pumping') this.#phase = 'ready';
    return blocked;
  }

  #mayHandle(type: number): boolean {
    const { link, relay, waiting } = this.lease;
    if (waiting || this.client.out.congested) return false;
    if (!link) return true;
    if (link.copy) return !link.server.out.congested;
    if (link.queue.length >= MAX_OWED) return false;
    if (link.drained) link.barrier = false;
    if (link.barrier && !(type === Frontend.Sync && link.midBatch && !link.awaitsCopy)) return false;
    return !link.server.out.congested && !relay?.deadline.holdsBack;
  }

  #handle(type: number): boolean {
    this.#atRest = false;
    this.client.followEncoding(this.state.settings.get('client_encoding'));
    try {
      return handleMessage(this, type);
    } catch (error) {
      if (!(error instanceof SqlError) || error instanceof ProtocolError) throw error;
      if (error instanceof UnknownTenant && this.router.lookForTenant()) return false;
      if (error instanceof Refused) error.sql ??= this.router.sql;
      failMessage(this, error, type);
      return true;
    }
  }

  takePendingError(): SqlError | undefined {
    const error = this.#pendingError;
    this.#pendingError = undefined;
    return error;
  }

  /** Ends a batch that no server had a part in. */
  finishLocally(): void {
    this.batch += 1;
    if (this.state.status === 'I') this.names.forgetPortals();
    if (this.state.status === 'T') this.clock.answered = performance.now();
    this.ready(this.state.status);
  }

  /** Ends a batch of this many bytes, which a convoy has answered. */
  finishRide(bytes: number, parameters: ReportedParameters): void {
    this.client.inbox.skip(bytes);
    this.router.forget();
    this.batch += 1;
    this.names.forgetPortals();
    this.ready('I', parameters);
    this.pump();
  }

  #transmit(blocked: boolean): void {
    if (this.#phase === 'closed') return;
    if (this.lease.withholdsOutput) {
      this.client.throttle(true);
      return;
    }
    this.lease.releaseUnused();
    this.lease.releaseIfIdle();
    const { client } = this;
    const { link } = this.lease;
    link?.flush();
    if (!link && this.state.status === 'I') this.listening?.deliver();
    if (link?.repliesFollow && !link.drained) link.repliesFollow = false;
    else client.out.flush();
    client.throttle(blocked);
    link?.server.throttle(client.out.congested);
  }
}
