import { performance } from 'node:perf_hooks';
import { ownSchemaOf } from '../../isolation/index.js';
import type { Claim } from '../../pool/fair-queue.js';
import { IdleWatch } from '../../pool/idle-watch.js';
import type { Borrower } from '../../pool/pool.js';
import type { ServerConnection } from '../../pool/server-connection.js';
import { SettingValues } from '../../pool/settings.js';
import type { Database } from '../../routing/database.js';
import type { Databases } from '../../routing/databases.js';
import { cancelledByUser, Refused } from '../../routing/refused.js';
import type { Replica } from '../../routing/replicas/replica.js';
import { serverContext } from '../../routing/server-context.js';
import type { Target } from '../../routing/targets.js';
import { overLimit } from '../../routing/tenant-usage.js';
import type { Logger } from '../../telemetry/log.js';
import type { Metrics } from '../../telemetry/metrics.js';
import type { TenantDirectory } from '../../tenants/tenant-directory.js';
import type { Endpoint } from '../../wire/endpoint.js';
import type { TransactionStatus } from '../../wire/message-types.js';
import { SqlError } from '../../wire/sql-error.js';
import type { Run } from '../statement/run.js';
import { FOR_CONNECTION, FOR_REPLIES, Wait } from '../statement/wait.js';
import { CarriedSettings } from './carried-settings.js';
import { applySettings, restoreFailedTransaction } from './handover.js';
import type { LateSequenceReaders } from './late-sequence-readers.js';
import { Leftovers } from './leftovers/leftovers.js';
import { Link } from './link.js';
import { isLoggedInFor, mayRunOn, otherLogin } from './login-match.js';
import type { Driver, Holder, Recipient } from './owner.js';
import { readBack } from './read-back.js';
import { Relay } from './relay.js';
import { ReplicaRelay } from './replica-relay.js';

type Hold =
  | { readonly state: 'none' }
  | { readonly state: 'waiting'; readonly database: Database; readonly since: number; readonly until: number }
  | { readonly state: 'granted'; readonly database: Database; readonly server: ServerConnection }
  | { readonly state: 'pinned'; readonly database: Database; readonly server: ServerConnection }
  /** Kept a moment after an insert, for a client that may ask for the new id in another transaction. */
  | { readonly state: 'lingering'; readonly database: Database; readonly server: ServerConnection }
  | {
      readonly state: 'linked';
      readonly link: Link;
      readonly relay: Relay;
      readonly lingers: Lingers;
      /** Present under a tenant's own role. */
      readonly leftovers: Leftovers | undefined;
    };

/**
 * Whether the connection may be kept once more. `always`: the link began by asking for the id of an earlier
 * transaction's insert, and may ask again. `never`: it has already been kept from somebody who waits.
 */
type Lingers = 'after-insert' | 'always' | 'never';

export interface LeaseServices {
  readonly log: Logger;
  readonly metrics: Metrics;
  readonly tenants: TenantDirectory;
  readonly databases: Databases;
  readonly readsSequencesLate: LateSequenceReaders;
}

const LINGER_MS = 100;
/** While others wait: enough for a client that asks at once. */
const BRIEF_LINGER_MS = 20;
/** A reply that the proxy supplies puts nothing in the server's socket, so congestion alone is no bound. */
const MAX_OWED = 4096;
const NONE: Hold = { state: 'none' };

/** A session's hold on a server connection, which lasts for one transaction unless something pins it. */
export class Lease implements Borrower, Holder {
  readonly recipient: Recipient;
  readonly startupSettings: SettingValues;
  // What the pool reads of a borrower.
  context = SettingValues.NONE;
  wantsSequences = false;
  share = '';
  shareLimit = Number.POSITIVE_INFINITY;
  /** When the last transaction ended in which the client may have written. */
  wroteAt = Number.NEGATIVE_INFINITY;

  readonly #services: LeaseServices;
  readonly #driver: Driver;
  readonly #login: string;
  readonly #carried: CarriedSettings;
  #hold = NONE;
  /** The target that it last asked a connection for. */
  #wanted: Target | undefined;
  /** Whose pool it asked, if not the primary's. */
  #replica: Replica | undefined;
  #sequenceServer: ServerConnection | undefined;
  #isReadyPostponed = false;
  #begin = 'BEGIN';
  #refuted: string | undefined;

  constructor(services: LeaseServices, recipient: Recipient, driver: Driver, login: string, settings: SettingValues) {
    this.#services = services;
    this.recipient = recipient;
    this.#driver = driver;
    this.#login = login;
    this.startupSettings = settings;
    this.#carried = new CarriedSettings(settings);
  }

  get settings(): SettingValues {
    return this.#carried.current;
  }

  get endpoint(): Endpoint {
    const { database, role } = this.#wanted as Target;
    const endpoint = database.endpointAs(role);
    return this.#replica?.endpointFor(endpoint) ?? endpoint;
  }

  /** A function's RESET must lead back to the tenant's own schema. */
  get defaults(): SettingValues | undefined {
    const { role, scope, timeouts } = this.#wanted as Target;
    const own = ownSchemaOf(scope);
    return role && serverContext([...(own === undefined ? [] : [own]), ...scope.rules.sharedSchemas], timeouts, true);
  }

  get link(): Link | undefined {
    return this.#hold.state === 'linked' ? this.#hold.link : undefined;
  }

  get pinned(): boolean {
    return this.#hold.state === 'pinned';
  }

  /** The client's next statement must run on the connection that it has. */
  get holdsServer(): boolean {
    return this.#hold.state === 'linked' || this.#hold.state === 'pinned' || this.#hold.state === 'lingering';
  }

  get waiting(): boolean {
    return this.#hold.state === 'waiting';
  }

  /** The entry under `databases` on which it has a transaction. */
  get busyOn(): string | undefined {
    return this.link && this.#services.databases.entryOf(this.#wanted?.tenant);
  }

  /** Some reply is owed, so what the client's earlier messages have done is not known yet. */
  get owesReplies(): boolean {
    return this.link?.drained === false;
  }

  /** Whether the open transaction has worked for this tenant. */
  hasServed(tenant: string): boolean {
    return this.link?.traces.hasServed(tenant) === true;
  }

  /** Whether the client's next message, of this type, may be handled now. */
  admits(type: number): boolean {
    const hold = this.#hold;
    if (hold.state !== 'linked') return hold.state !== 'waiting';
    const { link, relay } = hold;
    if (link.server.out.congested) return false;
    return link.copy !== undefined || (link.queue.length < MAX_OWED && link.admits(type) && !relay.deadline.holdsBack);
  }

  /** Gives a link that is ready for the target's statement. A new one leads to the primary, or else to `replica`. */
  open(target: Target, run?: Run, replica?: Replica): Link | Wait {
    const { database } = target;
    const move = run?.isWork ? this.waitForMove(target) : undefined;
    if (move) return move;
    // Asking for an insert's id finishes that insert's work.
    const pause = this.#hold.state === 'lingering' && run?.plan.readsSequences ? undefined : this.waitForResume(target);
    if (pause) return pause;
    const lingers = this.#reviewLinger(target, run);
    const hold = this.#hold;
    const held =
      hold.state === 'linked' ? hold.link : hold.state === 'pinned' || hold.state === 'lingering' ? hold : undefined;
    if (held && held.database !== database && (run?.isWork ?? true)) {
      if (this.owesReplies) return FOR_REPLIES;
      throw new Refused('unsupported', '0A000', 'the tenant is on another database than the one in use', {
        hint: 'End the transaction, and give up any temporary tables, held cursors and session locks.',
      });
    }
    if (held && run && !mayRunOn(held.server, run)) {
      if (this.owesReplies) return FOR_REPLIES;
      throw otherLogin();
    }
    const { status } = this.recipient.state;
    if (hold.state === 'linked') return run?.plan.command === 'call' ? linkForCall(hold.link, run, status) : hold.link;

    // Some DDL must run alone, with no change of role ahead of it.
    if (!held || isLoggedInFor(held.server, target)) this.context = run?.plan.asOwner ? run.context : target.context;
    this.wantsSequences = run?.plan.readsSequences === true;
    if (this.wantsSequences) this.#services.readsSequencesLate.saw(this.#login);
    this.wantsSequences ||= target.role !== undefined;
    const server = held?.server ?? this.#borrow(target, replica);
    if (!server) return FOR_CONNECTION;
    const link = new Link(held?.database ?? database, server, this, hold.state === 'pinned', this.#replica);
    const relay = new (link.replica ? ReplicaRelay : Relay)(link, this.#driver, this.#services.log);
    server.listener = relay;
    const leftovers =
      server.endpoint.isTenant &&
      new Leftovers(link, (settings, touched) => this.#carried.keepUnder(server.endpoint.user, settings, touched));
    this.#hold = { state: 'linked', link, relay, lingers, leftovers };
    this.#handOver(link, run);
    if (status === 'I') this.recipient.began(link.since);
    if (status === 'T') link.begin(this.#begin);
    if (status !== 'E') return link;
    restoreFailedTransaction(link);
    return FOR_REPLIES;
  }

  /** While a tenant moves, only transactions that have already worked for it go on. */
  waitForMove({ tenant }: Target): Wait | undefined {
    if (tenant?.state !== 'moving' || this.hasServed(tenant.name)) return undefined;
    return new Wait(this.#services.tenants.nextChange());
  }

  /** While a database is paused, only a transaction that has a connection goes on. */
  waitForResume({ tenant }: Target): Wait | undefined {
    const end = this.link ? undefined : this.#services.databases.endOfPause(tenant);
    return end && new Wait(end);
  }

  /** Leaves the queue of a pool that has been paused, where `queue_wait` would run out. */
  leavePausedQueue(): void {
    if (!this.waiting || !this.waitForResume(this.#wanted as Target)) return;
    this.abandon();
    this.#driver.pump();
  }

  wouldWaitFor(target: Target): boolean {
    return this.#hold.state === 'none' && target.database.pool.isExhaustedFor(this.#claimFor(target));
  }

  /** Keeps a BEGIN that the proxy has answered, for the server that the transaction comes to use. */
  deferBegin(sql: string): void {
    this.#begin = sql;
  }

  useSequencesOf(server: ServerConnection): void {
    // What it drew there earlier is no longer its last value.
    if (this.#sequenceServer?.sequenceUser === this) this.#sequenceServer.sequenceUser = null;
    this.#sequenceServer = server;
    server.sequenceUser = this;
  }

  noteCheck(refuted: string | undefined): boolean {
    const isRepeated = refuted === this.#refuted;
    this.#refuted = refuted;
    return isRepeated;
  }

  /** Ends the open transaction, for a cause that will refuse the client's next statements too. */
  revoke(error: SqlError): void {
    if (this.#hold.state === 'linked') this.#hold.relay.deadline.end(error);
  }

  /** Stops the client's statement, wherever it is. */
  async cancel(): Promise<void> {
    const hold = this.#hold;
    if (hold.state === 'linked') return hold.relay.deadline.cancelForClient();
    if (hold.state === 'waiting') this.#stopWaiting(cancelledByUser());
  }

  tick(now: number): void {
    if (this.#hold.state !== 'waiting' || now < this.#hold.until) return;
    this.#stopWaiting(overLimit('53400', 'the statement waited too long for a server connection', 'queue_wait'));
  }

  granted(server: ServerConnection): void {
    const hold = this.#hold;
    if (hold.state !== 'waiting') return;
    this.#services.metrics.poolWait((performance.now() - hold.since) / 1000);
    hold.database.lent += 1;
    this.#hold = { state: 'granted', database: hold.database, server };
    this.#driver.pump();
  }

  denied(error: SqlError): void {
    this.#hold = NONE;
    this.#replica?.rest((this.#wanted as Target).database.endpointAs(undefined));
    if (this.#replica) this.#driver.pump();
    else this.#driver.interrupt(error);
  }

  /** Gives back a connection that was granted for a message that then had no use for it. */
  releaseUnused(): void {
    const hold = this.#hold;
    if (hold.state === 'granted') this.#giveBack(hold.database, hold.server);
  }

  /** Whether the client's ReadyForQuery must wait for what its transaction has left. The driver then hears of it again. */
  postponesReady(): boolean {
    const hold = this.#hold;
    if (hold.state !== 'linked' || !hold.leftovers?.isPending || hold.link.status !== 'I') return false;
    for (let entry = hold.link.queue.head?.next; entry; entry = entry.next) if (!entry.hidden) return false;
    this.#isReadyPostponed = !hold.link.midBatch;
    return this.#isReadyPostponed;
  }

  /** Gives the server back if the client's transaction is over. */
  releaseIfIdle(): void {
    const hold = this.#hold;
    if (hold.state !== 'linked' || hold.relay.deadline.cancelling) return;
    const { link, leftovers } = hold;
    if (!link.idle) return void leftovers?.askAhead();
    if (leftovers ? leftovers.advance() : link.traces.hasDoubts && readBack(link, this.#carried.keep)) return;
    if (this.#isReadyPostponed) {
      this.#isReadyPostponed = false;
      this.#driver.serverReady();
    }
    const { database, server, traces } = link;
    link.release();
    if (traces.mayHaveWritten) this.wroteAt = performance.now();
    if (traces.ranOpaqueCode && !leftovers) server.settings = undefined;
    server.throttle(false);
    const mayLinger = hold.lingers === 'always' || (hold.lingers === 'after-insert' && traces.inserted);
    if (traces.isPinned) this.#pin(database, server);
    else if (mayLinger && this.#services.readsSequencesLate.mayAskNext(this.#login)) this.#linger(database, server);
    else this.#giveBack(database, server);
  }

  /** Stops waiting, or closes the server connection, which rolls back whatever the client left open. */
  abandon(): void {
    const hold = this.#hold;
    const replica = this.#replica;
    this.#hold = NONE;
    if (hold.state === 'waiting') (replica ?? hold.database).pool.withdraw(this);
    if (hold.state === 'pinned') hold.server.close();
    if ('server' in hold) hold.database.takeBack(hold.server, replica);
    if (hold.state !== 'linked') return;
    const { server, database, drained } = hold.link;
    hold.link.release();
    server.close();
    // A running statement does not notice that its connection has gone. Its place in the pool stays taken meanwhile.
    if (drained) database.takeBack(server, replica);
    else {
      const cancelled = server.cancel();
      const stopped = server.endpoint.isTenant ? database.pool.terminator.end(server) : cancelled;
      void stopped.then(() => database.takeBack(server, replica));
    }
  }

  #handOver(link: Link, run: Run | undefined): void {
    const { server } = link;
    const { isTenant, user } = server.endpoint;
    this.#carried.enter(user);
    // A procedure can commit only if nothing shares its transaction, so this cannot wait until just before it.
    const takesOver = (isTenant || run?.plan.command === 'call') && server.sequenceUser !== this;
    const clears = takesOver && server.sequenceUser !== undefined;
    // The last client's code may have set custom settings that the proxy never learnt of.
    if (clears && isTenant) server.settings = undefined;
    applySettings(link, this.settings, this.context, clears ? 'DISCARD SEQUENCES' : undefined);
    if (takesOver) this.useSequencesOf(server);
  }

  #stopWaiting(error: SqlError): void {
    this.abandon();
    this.#driver.interrupt(error);
  }

  #claimFor({ tenant, limits, database }: Target): Claim {
    // No tenant's name starts so.
    const share = tenant?.name ?? `pg_${this.#login}`;
    // One connection is always left for the other tenants, unless it is the only one.
    return { share, shareLimit: limits.concurrentStatements ?? Math.max(1, database.pool.options.size - 1) };
  }

  #borrow(target: Target, replica: Replica | undefined): ServerConnection | undefined {
    const { database, limits } = target;
    const hold = this.#hold;
    if (hold.state === 'granted') {
      const isThere = hold.database === database && this.#replica === replica;
      if (isThere && !hold.server.closed && isLoggedInFor(hold.server, target)) return hold.server;
      this.#giveBack(hold.database, hold.server);
    }
    const now = performance.now();
    database.usedAt = now;
    this.#wanted = target;
    this.#replica = replica;
    const { pool } = replica ?? database;
    ({ share: this.share, shareLimit: this.shareLimit } = this.#claimFor(target));
    const server = pool.borrow(this, now);
    if (server) {
      database.lent += 1;
      this.#services.metrics.poolWait(0);
      return server;
    }
    if (pool.waitingIn(this.share) >= limits.queueLength) {
      throw overLimit(
        '53400',
        "too many of this tenant's statements are waiting for a server connection",
        'queue_length',
      );
    }
    this.#hold = { state: 'waiting', database, since: now, until: now + limits.queueWait };
    pool.enqueue(this);
    return undefined;
  }

  #pin(database: Database, server: ServerConnection): void {
    this.#hold = { state: 'pinned', database, server };
    // The client must not go on as if it still had its locks and tables.
    server.listener = new IdleWatch(() =>
      this.#driver.close(new SqlError('08006', 'the connection to the database was lost')),
    );
  }

  #linger(database: Database, server: ServerConnection): void {
    this.#hold = { state: 'lingering', database, server };
    const since = performance.now();
    const lost = () => {
      server.close();
      this.#endLinger();
    };
    server.listener = new IdleWatch(lost, (now) => {
      if (now - since > (database.pool.wantsBack(server) ? BRIEF_LINGER_MS : LINGER_MS)) this.#endLinger();
    });
  }

  /** Ends a linger that the next statement has no claim to. */
  #reviewLinger(target: Target, run: Run | undefined): Lingers {
    const hold = this.#hold;
    if (hold.state !== 'lingering') return 'after-insert';
    const asks = run?.plan.readsSequences === true;
    const isWanted = hold.database.pool.wantsBack(hold.server);
    const fits = hold.database === target.database && isLoggedInFor(hold.server, target);
    if (!fits || (isWanted && run?.isWork && !asks)) {
      this.#endLinger();
      return 'after-insert';
    }
    if (isWanted) return 'never';
    return asks ? 'always' : 'after-insert';
  }

  #endLinger(): void {
    if (this.#hold.state === 'lingering') this.#giveBack(this.#hold.database, this.#hold.server);
  }

  #giveBack(database: Database, server: ServerConnection): void {
    this.#hold = NONE;
    database.takeBack(server, this.#replica);
  }
}

/** After a procedure's own COMMIT, the server is back in the context that it was handed over in. */
function linkForCall(link: Link, { context }: Run, status: TransactionStatus): Link | Wait {
  if (link.server.context?.key === context.key) return link;
  if (!link.drained) return FOR_REPLIES;
  if (status !== 'I') return link;
  throw new Refused('unsupported', '0A000', 'a CALL cannot share a batch with a statement of another tenant or role', {
    hint: 'Send a Sync before it, or put both in a transaction block.',
  });
}
