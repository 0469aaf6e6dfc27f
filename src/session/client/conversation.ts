import { performance } from 'node:perf_hooks';
import { isWork, ownSchemaOf, serverChannel } from '../../isolation/index.js';
import type { MemoryAccount } from '../../memory/budget.js';
import type { ReportedParameters } from '../../pool/reported-parameters.js';
import type { SettingValues } from '../../pool/settings.js';
import { Refused, transactionAborted } from '../../routing/refused.js';
import { checkSetting } from '../../routing/setting-changes.js';
import type { TenantChoice, Tracked } from '../../routing/tenant-choice.js';
import { writeReadyForQuery } from '../../wire/backend-messages.js';
import { findEncoding, UTF8 } from '../../wire/encoding.js';
import type { TransactionStatus } from '../../wire/message-types.js';
import { SqlError } from '../../wire/sql-error.js';
import { Errands } from '../decide/errands.js';
import { type Routed, Router } from '../decide/router.js';
import type { Situation } from '../decide/situation.js';
import { Lease } from '../link/lease.js';
import type { Link } from '../link/link.js';
import type { Driver, Recipient } from '../link/owner.js';
import type { News } from '../link/traces.js';
import { newStatement, rawName } from '../statement/prepared.js';
import type { Change, Channel, Run } from '../statement/run.js';
import { Wait } from '../statement/wait.js';
import type { ClientConnection } from './connection.js';
import { Holdings } from './holdings.js';
import { Listening } from './listening.js';
import { ClientNames } from './names.js';
import { recordCrossTenant, recordRefusal } from './records.js';
import { ReplicaReads } from './replica-reads.js';
import type { SessionServices } from './services.js';
import { SessionState } from './session-state.js';
import { Transaction } from './transaction.js';

/** An entry in the reply queue, with its part of a run. */
const OWED_BYTES = 400;

export interface SessionStart {
  readonly choice: TenantChoice;
  readonly settings: SettingValues;
  readonly tracked: Tracked;
}

export type NumberedStart = SessionStart & { readonly processId: number };

/** All that a client has set up and been told. Decisions read it, and the server's replies change it. */
export class Conversation implements Situation, Recipient {
  readonly client: ClientConnection;
  readonly state: SessionState;
  readonly names = new ClientNames();
  readonly room: Holdings;
  readonly transaction: Transaction;
  readonly router: Router;
  readonly lease: Lease;
  readonly replicaReads: ReplicaReads;
  readonly errands: Errands;
  readonly processId: number;
  readonly #services: SessionServices;
  readonly #driver: Driver;
  #batch = 0;
  /** `at-rest`: the client has been told that it is in no transaction, and has begun nothing since. */
  #mode: 'at-rest' | 'talking' | 'skipping' = 'at-rest';
  /** An error for the client's next statement, from something that happened between its messages. */
  #pendingError: SqlError | undefined;
  #listening: Listening | undefined;
  /** Subscriptions that must be in place before the client hears that its transaction is over. */
  #joining: Promise<unknown> | undefined;

  constructor(
    services: SessionServices,
    client: ClientConnection,
    { choice, settings, tracked, processId }: NumberedStart,
    driver: Driver,
  ) {
    this.#services = services;
    this.#driver = driver;
    this.client = client;
    this.processId = processId;
    this.errands = new Errands(services, this);
    this.room = new Holdings(this, 'encrypted' in client.socket);
    this.state = new SessionState(tracked);
    this.transaction = new Transaction(this.state);
    this.router = new Router(services, choice);
    this.lease = new Lease(services, this, driver, choice.identity.login.name, settings);
    this.replicaReads = new ReplicaReads(this, driver, services.metrics);
  }

  get batch(): number {
    return this.#batch;
  }

  get skipping(): boolean {
    return this.#mode === 'skipping';
  }

  get isAtRest(): boolean {
    return this.#mode === 'at-rest' && !this.lease.link;
  }

  get listening(): Listening | undefined {
    return this.#listening;
  }

  get account(): MemoryAccount {
    return this.router.account(this.state.view);
  }

  get heldBytes(): number {
    const { client, names, state, lease } = this;
    const { link } = lease;
    const linked = link ? link.server.out.heldBytes + OWED_BYTES * link.queue.length : 0;
    const session = names.heldBytes + state.heldBytes + lease.settings.bytes + (this.#listening?.heldBytes ?? 0);
    return client.inbox.heldBytes + client.out.heldBytes + linked + session;
  }

  beginMessage(): void {
    if (this.#mode === 'at-rest') this.#mode = 'talking';
    this.client.followEncoding(this.state.settings.get('client_encoding'));
  }

  /** A Sync or a Query has been sent or answered, or the batch is to be handled again. */
  endBatch(): void {
    this.#batch += 1;
    this.#mode = 'talking';
  }

  skipToSync(): void {
    this.#mode = 'skipping';
  }

  /** With `replaces`, it takes the place of one that the client has not heard yet. */
  failNext(error: SqlError | undefined, replaces: boolean): void {
    if (replaces || !this.#pendingError) this.#pendingError = error;
  }

  takeError(withRollback: boolean): SqlError | undefined {
    const error = this.#pendingError;
    this.#pendingError = undefined;
    return error ?? (withRollback ? this.transaction.takeRollbackCause() : undefined);
  }

  checkTransaction({ outcome, target }: Routed): void {
    const { state, lease, transaction } = this;
    if (state.status === 'I' && !transaction.isRolledBack) return;
    const overdue =
      state.status === 'T' && !lease.link ? transaction.checkUnlinked(target, performance.now()) : undefined;
    if (overdue) this.rollBack(overdue);
    const error = transaction.takeRollbackCause();
    const ending = outcome.kind === 'plan' ? outcome.effects[0]?.kind : undefined;
    if (ending === 'rollback') return;
    // As in Postgres, a COMMIT that fails ends the transaction.
    if (error && ending === 'commit') state.ready('I');
    if (error) throw error;
    if (state.status === 'E' && !lease.link && outcome.kind === 'plan' && isWork(outcome)) throw transactionAborted();
  }

  /** Rolls the server's transaction back at once. The client hears of it at its next statement. */
  rollBack(cause: SqlError | undefined): void {
    const { link } = this.lease;
    if (this.skipping) link?.sync(true);
    link?.rollBack();
    this.state.lose();
    this.names.forgetPortals();
    this.transaction.rolledBack(cause);
  }

  subscribe(channel: Channel): Wait | undefined {
    this.#listening ??= new Listening(this.#services, this.router.choice, this.#driver);
    return this.#listening.subscribe(channel);
  }

  began(at: number): void {
    this.transaction.began(at);
  }

  started(run: Run): void {
    this.transaction.reachedServer();
    if (!run.isWork) return;
    run.target.usage?.spend();
    if (run.target.scope.crossTenant) recordCrossTenant(this.#services, this, run);
  }

  apply(change: Change): void {
    const ends = change.kind === 'commit' || change.kind === 'rollback';
    if (ends || (change.kind === 'begin' && !this.lease.link)) {
      const now = performance.now();
      this.transaction.began(now);
      this.transaction.answered(now);
    }
    this.state.apply(change);
    this.replicaReads.apply(change);
    if (change.kind === 'prepare' || change.kind === 'deallocate') this.#applyToNames(change);
    if (ends && this.names.portal('')?.local) this.names.setPortal('', undefined);
  }

  sendError(error: SqlError): void {
    if (error instanceof Refused) recordRefusal(this.#services, this, error);
    this.client.sendError(error);
  }

  failed(): void {
    this.state.fail();
  }

  loseUnnamed(): void {
    this.names.loseUnnamed();
  }

  keepTemporary(names: readonly string[]): void {
    this.state.keepTemporary(names);
  }

  /** A connection that is there for several tenants must not have them steered by the code of one. */
  adoptSetting({ target }: Run, name: string, value: string): void {
    const { choice } = this.router;
    if (choice.identity.tenant !== target.tenant?.name) return;
    try {
      if (name === 'search_path' && (choice.byPath(value) ?? target.tenant)?.name !== target.tenant?.name) return;
      this.state.apply(checkSetting(choice, name, value, false));
    } catch (error) {
      if (!(error instanceof SqlError)) throw error;
    }
    this.state.ready(this.state.status);
  }

  adoptChannel({ namespace, target }: Run, name: string): void {
    const channel = { name, serverName: serverChannel(namespace, name), tenant: target.tenant?.name };
    const joined = Promise.resolve(this.subscribe(channel)?.until).catch((error) => this.#driver.close(error));
    this.#joining = Promise.all([this.#joining, joined]);
    this.state.apply({ kind: 'listen', channel });
    this.state.ready(this.state.status);
  }

  /** Passes the server's ReadyForQuery on. Before that, a client hears its own notifications, and its DDL shows. */
  serverReady({ server, status, queue, traces }: Link): Wait | undefined {
    const { parameters } = server;
    this.replicaReads.succeeded();
    if (traces.tenantCode) this.#followEncoding(traces.tenantCode.run, status, parameters.get('client_encoding'));
    if (this.lease.postponesReady()) return void this.state.ready(status);
    if (parameters.get('standard_conforming_strings') !== 'on') {
      throw new SqlError(
        '0A000',
        'a function turned standard_conforming_strings off, so the proxy can no longer read the SQL',
      );
    }
    if (status === 'I' && !queue.head?.next) this.names.forgetPortals();
    const news = status === 'I' ? traces.takeNews() : undefined;
    const catchingUp = news && this.#catchUp(news);
    if (!catchingUp) return void this.ready(status, parameters);
    this.state.ready(status);
    return new Wait(catchingUp.then(() => this.ready(status, parameters)));
  }

  /** Ends a batch that no server had a part in. */
  finishLocally(): void {
    const { status } = this.state;
    this.endBatch();
    if (status === 'I') this.names.forgetPortals();
    if (status === 'T') this.transaction.answered(performance.now());
    this.ready(status);
  }

  /** Sends ReadyForQuery, after any news of the settings. */
  ready(status: TransactionStatus, parameters?: ReportedParameters): void {
    const { client, state } = this;
    state.ready(status);
    if (status === 'I') {
      this.transaction.began(this.lease.link?.since);
      this.#listening?.deliver(client, state.channels);
      this.#listening?.keepOnly(state.channels);
    }
    if (parameters) client.report(parameters);
    if (client.hearsOfSearchPath) client.reportSearchPath(this.router.searchPath(state.view));
    writeReadyForQuery(client.out, status);
    if (this.#mode !== 'skipping') this.#mode = status === 'I' ? 'at-rest' : 'talking';
  }

  /** The client is about to be told the server's encoding, which a function may have changed. */
  #followEncoding(run: Run, status: TransactionStatus, reported = UTF8.name): void {
    const { state } = this;
    state.ready(status);
    const isKnown = () => findEncoding(reported).name === (state.settings.get('client_encoding') ?? UTF8.name);
    if (!isKnown()) this.adoptSetting(run, 'client_encoding', reported);
    if (!isKnown()) throw new SqlError('0A000', 'a function changed client_encoding for a login with several tenants');
  }

  #catchUp({ notifies, redefined }: News): Promise<unknown> | undefined {
    const notifications = this.#joining ?? (notifies ? this.#listening?.catchUp() : undefined);
    this.#joining = undefined;
    if (!redefined) return notifications;
    const refreshes = [...redefined].map(({ database, scope }) => database.catalog.refresh(ownSchemaOf(scope)));
    return Promise.all([notifications, ...refreshes]).then(() => this.state.forgetDefinitions());
  }

  /** Neither a PREPARE nor a DEALLOCATE follows transactions. */
  #applyToNames(change: Extract<Change, { kind: 'prepare' | 'deallocate' }>): void {
    const { names } = this;
    if (change.name === undefined) {
      names.removeAll();
      return;
    }
    const name = rawName(change.name, this.client.encoding);
    const known = names.find(name);
    if (change.kind === 'prepare')
      names.add(
        newStatement(name, change.sql, change.types, this.lease.settings, this.#batch, change.written),
        change.account,
      );
    else if (known) names.remove(known);
  }
}
