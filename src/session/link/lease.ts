import { performance } from 'node:perf_hooks';
import type { Claim } from '../../pool/fair-queue.js';
import { IdleWatch } from '../../pool/idle-watch.js';
import type { Borrower } from '../../pool/pool.js';
import type { ServerConnection } from '../../pool/server-connection.js';
import { SettingValues } from '../../pool/settings.js';
import type { Database } from '../../routing/database.js';
import { Refused } from '../../routing/refused.js';
import type { Target } from '../../routing/targets.js';
import { overLimit } from '../../routing/tenant-usage.js';
import type { Endpoint } from '../../wire/endpoint.js';
import type { TransactionStatus } from '../../wire/message-types.js';
import { SqlError } from '../../wire/sql-error.js';
import type { Seat } from '../convoy/seat.js';
import type { Run } from '../run.js';
import type { Session } from '../session.js';
import { applySettings, restoreFailedTransaction } from './handover.js';
import { Link } from './link.js';
import { readBack } from './read-back.js';
import { Relay } from './relay.js';

type Hold =
  | { readonly state: 'none' }
  | { readonly state: 'waiting'; readonly database: Database; readonly since: number; readonly until: number }
  | { readonly state: 'granted'; readonly database: Database; readonly server: ServerConnection }
  | { readonly state: 'pinned'; readonly database: Database; readonly server: ServerConnection }
  /** Kept a moment after an insert, for a client that may ask for the new id in another transaction. */
  | { readonly state: 'lingering'; readonly database: Database; readonly server: ServerConnection }
  /** The connection has gone back, and the client's answer is kept until the server has ended its transaction. */
  | { readonly state: 'ending' }
  | { readonly state: 'riding'; readonly seat: Seat }
  | { readonly state: 'linked'; readonly link: Link; readonly relay: Relay };

const LINGER_MS = 100;
const NO_ENDPOINT = {} as Endpoint;
const NONE: Hold = { state: 'none' };
const ENDING: Hold = { state: 'ending' };

/** A session's hold on a server connection, which lasts for one transaction unless something pins it. */
export class Lease implements Borrower {
  context = SettingValues.NONE;
  wantsSequences = false;
  endpoint = NO_ENDPOINT;
  share = '';
  shareLimit = Number.POSITIVE_INFINITY;
  #hold = NONE;
  #begin = 'BEGIN';

  /** `settings` are the client's lasting settings, but for those that the proxy holds. */
  constructor(
    private readonly session: Session,
    public settings: SettingValues,
  ) {}

  get link(): Link | undefined {
    return this.#hold.state === 'linked' ? this.#hold.link : undefined;
  }

  get relay(): Relay | undefined {
    return this.#hold.state === 'linked' ? this.#hold.relay : undefined;
  }

  get pinned(): boolean {
    return this.#hold.state === 'pinned';
  }

  get waiting(): boolean {
    return this.#hold.state === 'waiting';
  }

  get seat(): Seat | undefined {
    return this.#hold.state === 'riding' ? this.#hold.seat : undefined;
  }

  /** What the client's outbox holds is not confirmed yet, so it must not be sent or added to. */
  get withholdsOutput(): boolean {
    return this.#hold.state === 'riding' || this.#hold.state === 'ending';
  }

  /** Any connection would do for the next statement. */
  get free(): boolean {
    return this.#hold.state === 'none' || this.#hold.state === 'granted';
  }

  /** The current message has to wait: for a connection, or for its convoy. */
  get occupied(): boolean {
    return this.#hold.state === 'waiting' || this.#hold.state === 'riding';
  }

  /** Whether the open transaction has worked for this tenant. */
  hasServed(tenant: string): boolean {
    return this.link?.hasServed(tenant) ?? this.seat?.run.target.tenant?.name === tenant;
  }

  /** Returns a link that is ready for the target's statement, or undefined: the session is pumped when there is one. */
  open(target: Target, run?: Run): Link | undefined {
    const { database } = target;
    // Some DDL must run alone, with no change of role ahead of it.
    const context = run?.plan.asOwner ? run.context : target.context;
    if (run?.isWork && !this.mayWorkFor(target)) return undefined;
    if (this.#hold.state === 'lingering' && this.#hold.database !== database) this.#endLinger();
    const hold = this.#hold;
    const held =
      hold.state === 'linked' ? hold.link : hold.state === 'pinned' || hold.state === 'lingering' ? hold : undefined;
    if (held && held.database !== database && (run?.isWork ?? true)) {
      if (hold.state === 'linked' && !hold.link.drained) return void hold.link.awaitReplies();
      throw new Refused('unsupported', '0A000', 'the tenant is on another database than the one in use', {
        hint: 'End the transaction, and give up any temporary tables, held cursors and session locks.',
      });
    }
    if (hold.state === 'linked')
      return run?.plan.command === 'call' ? linkForCall(hold.link, run, this.session.state.status) : hold.link;
    this.context = context;
    this.wantsSequences = run?.plan.readsSequences === true;
    if (this.wantsSequences) this.session.services.readsSequencesLate.saw(this.session.login.name);
    const server = held?.server ?? this.#borrow(target);
    if (!server) return undefined;
    const link = new Link(held?.database ?? database, server, hold.state === 'pinned');
    link.askedForIdLate = hold.state === 'lingering' && this.wantsSequences;
    const relay = new Relay(this.session, link);
    server.listener = relay;
    this.#hold = { state: 'linked', link, relay };
    // A procedure can commit only if nothing shares its transaction, so this cannot wait until just before it.
    const clearsSequences = run?.plan.command === 'call' && server.sequenceUser !== this;
    applySettings(link, this.settings, context, clearsSequences ? 'DISCARD SEQUENCES' : undefined);
    if (clearsSequences) server.sequenceUser = this;
    const { state, client, clock } = this.session;
    if (state.status === 'I') clock.began = link.since;
    if (state.status === 'T') {
      link.runFirst(this.#begin, client.encoding);
      link.status = 'T';
      link.barrierAfterBatch = true;
    }
    if (state.status !== 'E') return link;
    restoreFailedTransaction(link);
    link.awaitReplies();
    return undefined;
  }

  /** Like `open`, but gives the bare connection, which stays granted for `open` or `ride` to take up. */
  reserve(target: Target): ServerConnection | undefined {
    this.context = target.context;
    this.wantsSequences = false;
    const server = this.#borrow(target);
    if (server) this.#hold = { state: 'granted', database: target.database, server };
    return server;
  }

  /** `server` is the convoy's. Any other that has been granted goes back. */
  ride(seat: Seat, server: ServerConnection): void {
    const hold = this.#hold;
    this.#hold = { state: 'riding', seat };
    if (hold.state !== 'granted') this.session.services.metrics.poolWait(0);
    else if (hold.server !== server) hold.database.takeBack(hold.server);
  }

  alight(): void {
    this.#hold = NONE;
  }

  /** Ends the open transaction, for a cause that will refuse the client's next statements too. */
  revoke(error: SqlError): void {
    this.relay?.deadline.end(error);
    this.seat?.sendBack();
  }

  /** While a tenant moves, only transactions that have already worked for it go on. If not, the session waits. */
  mayWorkFor({ tenant }: Target): boolean {
    if (tenant?.state !== 'moving' || this.hasServed(tenant.name)) return true;
    this.session.wait(this.session.services.tenants.nextChange());
    return false;
  }

  tick(now: number): void {
    const hold = this.#hold;
    if (hold.state !== 'waiting' || now < hold.until) return;
    this.abandon();
    this.session.interrupt(overLimit('53400', 'the statement waited too long for a server connection', 'queue_wait'));
  }

  /** Keeps a BEGIN that the proxy has answered, for the server that the transaction comes to use. */
  deferBegin(sql: string): void {
    this.#begin = sql;
  }

  wouldWaitFor(target: Target): boolean {
    return this.#hold.state === 'none' && target.database.pool.isExhaustedFor(this.#claimFor(target));
  }

  granted(server: ServerConnection): void {
    const hold = this.#hold;
    if (hold.state !== 'waiting') return;
    this.session.services.metrics.poolWait((performance.now() - hold.since) / 1000);
    hold.database.lent += 1;
    this.#hold = { state: 'granted', database: hold.database, server };
    this.session.pump();
  }

  denied(error: SqlError): void {
    this.#hold = NONE;
    this.session.interrupt(error);
  }

  /** Gives back a connection that was granted for a message that then had no use for it. */
  releaseUnused(): void {
    const hold = this.#hold;
    if (hold.state === 'granted') this.#giveBack(hold.database, hold.server);
  }

  /**
   * For a run that is about to be executed. If it ends a transaction that has only read, the server goes back now, and
   * the proxy is left to answer. That pays only on a busy pool, where another's statement will share the write.
   */
  releaseAhead({ plan, changes }: Run): void {
    const { link } = this;
    const ending = plan.answer && changes[0]?.kind;
    if ((ending !== 'commit' && ending !== 'rollback') || !link?.isReading || link.database.pool.activeCount < 2)
      return;
    this.session.client.out.flush();
    this.#hold = ENDING;
    link.server.endTransaction(ending === 'commit' ? 'COMMIT' : 'ROLLBACK', () => {
      if (this.#hold !== ENDING) return;
      this.#hold = NONE;
      this.session.pump();
    });
    link.database.takeBack(link.server);
  }

  /** Gives the server back if the client's transaction is over. */
  releaseIfIdle(): void {
    const hold = this.#hold;
    if (hold.state !== 'linked' || !hold.link.idle || hold.relay.deadline.cancelling) return;
    const { link } = hold;
    if (readBack(this.session, link)) return;
    const { database, server } = link;
    if (link.runsOpaqueCode) server.settings = undefined;
    server.throttle(false);
    if (link.pinned) this.#pin(database, server);
    else if (
      (link.inserted || link.askedForIdLate) &&
      this.session.services.readsSequencesLate.mayAskNext(this.session.login.name)
    )
      this.#linger(database, server);
    else this.#giveBack(database, server);
  }

  /** Stops waiting, or closes the server connection, which rolls back whatever the client left open. */
  abandon(): void {
    const hold = this.#hold;
    this.#hold = NONE;
    if (hold.state === 'waiting') hold.database.pool.withdraw(this);
    if (hold.state === 'riding') hold.seat.vacate();
    if (hold.state === 'pinned') hold.server.close();
    if ('server' in hold) hold.database.takeBack(hold.server);
    if (hold.state !== 'linked') return;
    const { server, database, drained } = hold.link;
    server.close();
    // A running statement does not notice that its connection has gone. Its place in the pool stays taken meanwhile.
    if (drained) database.takeBack(server);
    else void server.cancel().then(() => database.takeBack(server));
  }

  #claimFor({ tenant, limits, database }: Target): Claim {
    // No tenant's name starts so.
    const share = tenant?.name ?? `pg_${this.session.login.name}`;
    // One connection is always left for the other tenants, unless it is the only one.
    return { share, shareLimit: limits.concurrentStatements ?? Math.max(1, database.pool.options.size - 1) };
  }

  #borrow(target: Target): ServerConnection | undefined {
    const { database, limits } = target;
    const hold = this.#hold;
    if (hold.state === 'granted' && hold.database === database) return hold.server;
    if (hold.state === 'granted') this.#giveBack(hold.database, hold.server);
    const now = performance.now();
    database.usedAt = now;
    this.endpoint = database.endpoint;
    ({ share: this.share, shareLimit: this.shareLimit } = this.#claimFor(target));
    const server = database.pool.borrow(this, now);
    if (server) {
      database.lent += 1;
      this.session.services.metrics.poolWait(0);
      return server;
    }
    if (database.pool.waitingIn(this.share) >= limits.queueLength) {
      throw overLimit(
        '53400',
        "too many of this tenant's statements are waiting for a server connection",
        'queue_length',
      );
    }
    this.#hold = { state: 'waiting', database, since: now, until: now + limits.queueWait };
    database.pool.enqueue(this);
    return undefined;
  }

  #pin(database: Database, server: ServerConnection): void {
    this.#hold = { state: 'pinned', database, server };
    // The client must not go on as if it still had its locks and tables.
    server.listener = new IdleWatch(() =>
      this.session.close(new SqlError('08006', 'the connection to the database was lost')),
    );
  }

  #linger(database: Database, server: ServerConnection): void {
    this.#hold = { state: 'lingering', database, server };
    const until = performance.now() + LINGER_MS;
    const lost = () => {
      server.close();
      this.#endLinger();
    };
    server.listener = new IdleWatch(lost, (now) => now > until && this.#endLinger());
  }

  #endLinger(): void {
    if (this.#hold.state === 'lingering') this.#giveBack(this.#hold.database, this.#hold.server);
  }

  #giveBack(database: Database, server: ServerConnection): void {
    this.#hold = NONE;
    database.takeBack(server);
  }
}

/** After a procedure's own COMMIT, the server is back in the context that it was handed over in. */
function linkForCall(link: Link, { context }: Run, status: TransactionStatus): Link | undefined {
  if (link.server.context?.key === context.key) return link;
  if (!link.drained) return void link.awaitReplies();
  if (status !== 'I') return link;
  throw new Refused('unsupported', '0A000', 'a CALL cannot share a batch with a statement of another tenant or role', {
    hint: 'Send a Sync before it, or put both in a transaction block.',
  });
}
