import { performance } from 'node:perf_hooks';
import type { ServerConnection } from '../../pool/server-connection.js';
import type { ServerStatement } from '../../pool/statement-cache.js';
import type { Database } from '../../routing/database.js';
import type { Replica } from '../../routing/replicas/replica.js';
import type { Encoding } from '../../wire/encoding.js';
import { writeClose, writeExecute, writeParse, writePlainBind, writeQuery } from '../../wire/frontend-messages.js';
import { Frontend, Subject, type TransactionStatus } from '../../wire/message-types.js';
import type { Outbox } from '../../wire/outbox.js';
import type { Reader } from '../../wire/reader.js';
import type { SqlError } from '../../wire/sql-error.js';
import type { Run } from '../statement/run.js';
import { LinkContext } from './context.js';
import { mayRunOn } from './login-match.js';
import type { Holder } from './owner.js';
import { type Awaited, Owed, ReplyQueue } from './reply-queue.js';
import { Traces } from './traces.js';

/** The statement and portal of the proxy's own SQL, which must leave the client's unnamed ones alone. */
const INTERNAL = 'partywall internal';

/** Makes the server fail, so that a refusal aborts the transaction exactly as the server's own errors do. */
export const FAILING_SQL = 'SELECT "partywall refused a statement"';

/** Takes every message of the client's while a COPY FROM lasts. */
export interface CopySink {
  handle(type: number, body: Reader): void;
  fail(error: SqlError): void;
}

/** The sending half of a borrowed server connection: each message goes out with an entry for its reply. */
export class Link {
  readonly database: Database;
  /** Undefined on the primary. */
  readonly replica: Replica | undefined;
  readonly server: ServerConnection;
  readonly holder: Holder;
  readonly queue = new ReplyQueue();
  readonly context: LinkContext;
  readonly traces: Traces;
  /** `fresh` until a message of the client's has been sent, or has its reply queued. */
  #phase: 'fresh' | 'serving' | 'released' = 'fresh';
  #status: TransactionStatus = 'I';
  /** The extended messages since the last Sync. Once they are `working`, only the client's own Sync may end them. */
  #batch: 'none' | 'describing' | 'working' = 'none';
  /** When the client's next messages must wait until every owed reply is in. */
  #barrier: 'none' | 'now' | 'after-batch' | 'now-and-after-batch' = 'none';
  /** `asked`: an Execute has started a COPY FROM, in which the server would ignore a Sync. */
  #copy: 'none' | 'asked' | CopySink = 'none';
  #unflushed: 'nothing' | 'messages' | 'execution' = 'nothing';
  /** What the server's unnamed statement holds, within the current batch. */
  #unnamed: ServerStatement | undefined;
  /** The assumptions that the current batch has checked, and whose locks it still holds. */
  #checked: string | undefined;
  /** How many unanswered messages could have the client's handled again. */
  #precautions = 0;
  /** A batch of the client's has been closed since `takeEnding` last looked. */
  #hasClosedBatch = false;
  #lastRun: Run | undefined;
  #since = performance.now();

  constructor(database: Database, server: ServerConnection, holder: Holder, isPinned: boolean, replica?: Replica) {
    this.replica = replica;
    this.database = database;
    this.server = server;
    this.holder = holder;
    this.context = new LinkContext(server);
    this.traces = new Traces(isPinned);
  }

  get status(): TransactionStatus {
    return this.#status;
  }

  get encoding(): Encoding {
    return this.holder.recipient.client.encoding;
  }

  get isFresh(): boolean {
    return this.#phase === 'fresh';
  }

  get isReleased(): boolean {
    return this.#phase === 'released';
  }

  get midBatch(): boolean {
    return this.#batch !== 'none';
  }

  /** Its open batch has done nothing that a Sync of the proxy's could commit. */
  get isDescribing(): boolean {
    return this.#batch === 'describing' && this.#status === 'I';
  }

  get drained(): boolean {
    return this.queue.head === undefined;
  }

  get idle(): boolean {
    return this.drained && !this.midBatch && this.#status === 'I';
  }

  get copy(): CopySink | undefined {
    return typeof this.#copy === 'string' ? undefined : this.#copy;
  }

  /** The last statement sent, whose deadline also covers the commit that follows it. */
  get lastRun(): Run | undefined {
    return this.#lastRun;
  }

  /** When the server started on the statement at the head of the queue, or when it fell idle. */
  get since(): number {
    return this.#since;
  }

  /** Holds the client's next messages back until every owed reply is in. */
  awaitReplies(): void {
    this.#barrier = this.#barrier === 'none' || this.#barrier === 'now' ? 'now' : 'now-and-after-batch';
  }

  /** What follows the current batch depends on how it ends. */
  awaitBatch(): void {
    this.#barrier = this.#barrier === 'none' || this.#barrier === 'after-batch' ? 'after-batch' : 'now-and-after-batch';
  }

  /** Whether the barrier lets a message of this type pass. It lifts once the replies are in. */
  admits(type: number): boolean {
    if (this.#barrier === 'none' || this.#barrier === 'after-batch') return true;
    if (!this.drained) return type === Frontend.Sync && this.midBatch && this.#copy === 'none';
    this.#barrier = this.#barrier === 'now' ? 'none' : 'after-batch';
    return true;
  }

  /** Queues the reply to an extended message, which the caller then writes to `server.out`. */
  expect(awaits: Awaited, hidden: boolean, run?: Run): Owed {
    // Without it, the server would hold this statement's replies back, and the next would run on its clock.
    if (this.#unflushed === 'execution') this.#flushServer();
    this.#unflushed = awaits === 'execution' && !hidden ? 'execution' : 'messages';
    this.beginBatch();
    if (!hidden && (awaits === 'bind' || awaits === 'execution')) this.#batch = 'working';
    else if (this.#batch === 'none') this.#batch = 'describing';
    return this.#enqueue(awaits, hidden, run);
  }

  /** Queues one reply to the Query that `query` is about to send. */
  expectInQuery(hidden: boolean, run?: Run): Owed {
    const entry = this.#enqueue('execution', hidden, run);
    entry.simple = true;
    return entry;
  }

  /** Queues a reply that the proxy gives when those before it are in. The queue must not be empty. */
  expectSupply(simple: boolean): Owed {
    const entry = this.#enqueue('nothing', false, undefined);
    entry.simple = simple;
    return entry;
  }

  /** An earlier batch that is still owed may end in a rollback. */
  beginBatch(): void {
    if (!this.midBatch && !this.drained) this.context.doubt();
  }

  /** Comes just before the client's own Sync or Query, either of which may commit. */
  closeBatch(): void {
    const { skipping, state } = this.holder.recipient;
    const rebind = this.context.rebind();
    if (rebind && !skipping) this.runHidden(rebind);
    else if (rebind) this.context.doubt();
    // A client that pipelines without pause must still give the connection up to those who wait.
    const mustYield =
      (this.replica ?? this.database).pool.contended ||
      this.server.retired ||
      this.#lastRun?.target.tenant?.state === 'moving';
    if (state.tentative || this.traces.needsCatchingUp || mustYield) this.awaitBatch();
  }

  query(sql: string, hidden: boolean, encoding?: Encoding): Owed {
    writeQuery(this.server.out, sql, encoding);
    const ready = this.#endBatch(hidden);
    ready.simple = true;
    return ready;
  }

  sync(hidden = false): void {
    // Or the commit, which fills held cursors, would run on the last statement's clock.
    if (this.traces.heldCursorLimit && this.#unflushed !== 'nothing') this.#flushServer();
    this.server.out.begin(Frontend.Sync).end();
    this.#endBatch(hidden);
  }

  /** Whether the batch that was just closed leaves no transaction open, so that another can safely follow it at once. */
  takeEnding(): boolean {
    if (!this.#hasClosedBatch || this.midBatch) return false;
    this.#hasClosedBatch = false;
    let isOpen = this.holder.recipient.state.status !== 'I';
    let isExtended = false;
    for (let entry = this.queue.head; entry; entry = entry.next) {
      // In these cases the server may ignore messages until a Sync, and ours must not be that one.
      if (entry.precaution || entry.run?.plan.copyIn || (entry.simple && isExtended)) return false;
      isExtended ||= !entry.simple && !entry.critical;
      for (const change of entry.hidden || entry.awaits !== 'execution' ? [] : (entry.run?.changes ?? [])) {
        if (change.kind === 'begin') isOpen = true;
        else if (change.kind === 'commit' || change.kind === 'rollback') isOpen = change.chain;
      }
    }
    return !isOpen && this.#copy === 'none';
  }

  /** Sends the BEGIN that the proxy has answered. */
  begin(sql: string): void {
    this.runFirst(sql, this.encoding);
    this.#status = 'T';
    this.awaitBatch();
  }

  /** Rolls back unseen. */
  rollBack(): void {
    this.expectInQuery(true).critical = true;
    this.query('ROLLBACK', true);
    this.awaitReplies();
  }

  /** Runs the proxy's own SQL within the current batch. Without an encoding it must be ASCII. */
  runHidden(sql: string, critical = false, run?: Run, encoding?: Encoding): Owed {
    const { out } = this.server;
    const send = (awaits: Awaited, write: (out: Outbox) => void) => {
      const entry = this.expect(awaits, true, run);
      entry.critical = critical;
      write(out);
      return entry;
    };
    send('close', () => writeClose(out, Subject.Statement, INTERNAL));
    send('close', () => writeClose(out, Subject.Portal, INTERNAL));
    send('parse', () => writeParse(out, INTERNAL, sql, [], encoding));
    send('bind', () => writePlainBind(out, INTERNAL, INTERNAL));
    const execution = send('execution', () => writeExecute(out, INTERNAL));
    send('close', () => writeClose(out, Subject.Portal, INTERNAL));
    return execution;
  }

  /** Like `runHidden` but shorter, for before the client's first message, when the unnamed statement is free. */
  runFirst(sql: string, encoding?: Encoding): void {
    const { out } = this.server;
    const entry = this.expect('close', true);
    entry.critical = entry.spansReplies = true;
    writeParse(out, '', sql, undefined, encoding);
    writePlainBind(out, '', '');
    writeExecute(out, '');
    writeClose(out, Subject.Portal, '');
  }

  /** Has the server fail the current extended batch, and the client get `error` for it. */
  failBatch(error: SqlError): Owed {
    const entry = this.expect('parse', true);
    entry.standsFor = error;
    writeParse(this.server.out, `${INTERNAL} failure`, FAILING_SQL);
    return entry;
  }

  holdsUnnamed(statement: ServerStatement): boolean {
    return this.#unnamed === statement;
  }

  replaceUnnamed(statement: ServerStatement): void {
    this.#unnamed = statement;
  }

  /** The run's assumptions, unless this batch has checked them. They are then taken to be checked. */
  takeUnchecked({ plan: { assumptions } }: Run): string | undefined {
    if (assumptions === undefined || assumptions === this.#checked) return undefined;
    this.#checked = assumptions;
    return assumptions;
  }

  /** Has the client's messages kept, from its current one until every precaution is over, to be handled again. */
  takePrecaution(): void {
    if (this.#precautions++ === 0) this.holder.recipient.client.inbox.remember();
  }

  endPrecaution(): void {
    if (--this.#precautions === 0) this.holder.recipient.client.inbox.forget();
  }

  /** Notes what a statement that has been bound or sent may leave behind. */
  note(run: Run): void {
    const { settings } = this.holder;
    this.context.note(run);
    this.traces.note(run, settings);
    if (run.changes.length > 0 || run.plan.runsOpaqueCode) this.#checked = undefined;
    if (!this.traces.ranCode) return;
    // A deferred trigger or a cursor can run its code after any later statement of the transaction.
    const { codeFoldKey = settings.foldKey } = this.server;
    const isKnown = codeFoldKey === settings.foldKey && !this.traces.isUnsettled('folding');
    this.server.codeFoldKey = isKnown ? codeFoldKey : null;
  }

  /** For a statement that has been sent to run. */
  started(run: Run, inPortal: boolean): void {
    const { recipient } = this.holder;
    const { plan, changes } = run;
    this.note(run);
    recipient.started(run);
    // The next statement is planned under this one's outcome.
    if (plan.copyIn || (changes.length > 0 && (recipient.state.tentative || plan.command !== 'transaction')))
      this.awaitReplies();
    if (inPortal) this.#copy = plan.copyIn ? 'asked' : 'none';
  }

  startCopy(sink: CopySink): void {
    this.#copy = sink;
  }

  endCopy(): void {
    this.#copy = 'none';
    if (this.midBatch) this.#unflushed = 'messages';
  }

  /** The statement at the head of the queue is over. */
  finished(now: number): void {
    this.#since = now;
  }

  heardStatus(status: TransactionStatus): void {
    this.#status = status;
  }

  /** Drops what the server skips after an error. Returns false if it is still skipping, as no Sync has been sent. */
  unwind(): boolean {
    this.context.doubt();
    this.endCopy();
    if (this.queue.unwind()) return true;
    if (this.#batch === 'none') this.#batch = 'describing';
    return false;
  }

  /** Hides the rest of a failed batch that was the first of its transaction, whose messages will be handled again. */
  startOver(): void {
    if (this.unwind() && this.queue.head) this.queue.head.hidden = true;
    else this.sync(true);
    // Undoes the BEGIN that was sent for the client, if there was one. It is sent again with the next attempt.
    if (this.#status !== 'I') this.rollBack();
    this.awaitReplies();
  }

  release(): void {
    this.#phase = 'released';
  }

  /** Sends what has been written, and has the server send whatever replies it has. */
  flush(): void {
    if (this.#unflushed !== 'nothing') this.#flushServer();
    this.server.out.flush();
  }

  #flushServer(): void {
    this.server.out.begin(Frontend.Flush).end();
    this.#unflushed = 'nothing';
  }

  #enqueue(awaits: Awaited, hidden: boolean, run: Run | undefined): Owed {
    if (run && !mayRunOn(this.server, run)) throw new Error('a statement reached a connection of another role');
    if (run?.plan.heldBy) this.traces.noteTenantCode(run);
    const entry = new Owed(awaits, hidden, run);
    if (this.drained) this.#since = performance.now();
    if (run) this.#lastRun = run;
    if (!hidden && this.#phase === 'fresh') this.#phase = 'serving';
    this.queue.push(entry);
    return entry;
  }

  #endBatch(hidden: boolean): Owed {
    this.#unflushed = 'nothing';
    this.#hasClosedBatch = !hidden;
    this.#batch = 'none';
    this.#unnamed = undefined;
    this.#checked = undefined;
    if (this.#barrier !== 'none') this.#barrier = 'now';
    return this.#enqueue('ready', hidden, undefined);
  }
}
