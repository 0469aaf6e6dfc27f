import { performance } from 'node:perf_hooks';
import { Secrecy, stricter } from '../../isolation/index.js';
import type { ServerConnection } from '../../pool/server-connection.js';
import { affectsPlans, FOLDED, READ_AT_PARSE, type SettingValues } from '../../pool/settings.js';
import type { ServerStatement } from '../../pool/statement-cache.js';
import type { Database } from '../../routing/database.js';
import { changeSettingsSql, roleIn } from '../../routing/server-context.js';
import { followsClient } from '../../routing/setting-changes.js';
import type { TimeLimit } from '../../routing/statement-timeout.js';
import type { Target } from '../../routing/targets.js';
import type { Encoding } from '../../wire/encoding.js';
import { writeClose, writeExecute, writeParse, writePlainBind, writeQuery } from '../../wire/frontend-messages.js';
import { Frontend, Subject, type TransactionStatus } from '../../wire/message-types.js';
import type { Outbox } from '../../wire/outbox.js';
import type { SqlError } from '../../wire/sql-error.js';
import type { CopyIn } from '../messages/copy-in.js';
import type { Run } from '../run.js';
import { type Awaited, Owed, ReplyQueue } from './reply-queue.js';

/** The statement and portal of the proxy's own SQL, which must leave the client's unnamed ones alone. */
const INTERNAL = 'partywall internal';

/** Makes the server fail, so that a refusal aborts the transaction exactly as the server's own errors do. */
export const FAILING_SQL = 'SELECT "partywall refused a statement"';

/** The sending half of a borrowed server connection: each message goes out with an entry for its reply. */
export class Link {
  readonly queue = new ReplyQueue();
  status: TransactionStatus = 'I';
  /** Extended messages have been sent since the last Sync. */
  midBatch = false;
  /** The client has bound or run something since the last Sync, so only its own Sync may end the batch. */
  batchHasWork = false;
  /** The client's next messages must wait until every owed reply is in. */
  barrier = false;
  /** What follows the current batch depends on how it ends. */
  barrierAfterBatch = false;
  /** A statement of this transaction could fail on another tenant's row. */
  secrecy: Secrecy = Secrecy.none;
  /** Settings that may have changed for good. They are read back when the transaction is over. */
  touched: Set<string> | undefined;
  /** A setting that Parse reads has changed to a value that the proxy does not know yet. */
  parseUnsettled = false;
  /** The same, of any setting that could shape a plan. */
  planUnsettled = false;
  runsOpaqueCode = false;
  #foldsUnsettled = false;
  #ranCode = false;
  /** What the client holds on this server may have changed, so it is asked when the transaction is over. */
  holdingsChanged = false;
  notifies = false;
  /** The proxy has answered a Parse, and that answer can go out in the same write as the server's. */
  repliesFollow = false;
  /** The targets whose own objects this transaction has changed. */
  redefined: Set<Target> | undefined;
  /** The tenants that it has worked for: the first, and any others. */
  #tenant: string | undefined;
  #otherTenants: Set<string> | undefined;
  /** The last statement inserted rows, so the next may ask for their id. */
  inserted = false;
  /** It began by asking for the id of an earlier transaction's insert, and the client may ask again. */
  askedForIdLate = false;
  /** An Execute has started a COPY FROM, in which the server would ignore a Sync. */
  awaitsCopy = false;
  copy: CopyIn | undefined;
  /** What the server's unnamed statement holds, within the current batch. */
  unnamed: ServerStatement | undefined;
  /** The assumptions that the current batch has checked, and whose locks it still holds. */
  checked: string | undefined;
  /** Some message of the client's has been sent, or has its reply queued. */
  hasServedClient = false;
  /** The last statement sent, whose deadline also covers the commit that follows it. */
  lastRun: Run | undefined;
  /** When the server started on the statement at the head of the queue, or when it fell idle. */
  since = performance.now();
  /** The shortest limit of the held cursors that it has declared. A commit runs them to their end. */
  heldCursorLimit: TimeLimit | undefined;
  #allRepeatable = true;
  /** The context of the last statement that may have left code to run later: a deferred trigger or a cursor. */
  #codeContext: SettingValues | undefined;
  /** The same of an exempt write. One that met a new trigger keeps the tenants' role until the context next changes. */
  #exemptWriteContext: SettingValues | undefined;
  /** The last statement's context has the upstream role. */
  #isUnbound = false;
  /** The context set within this transaction: undefined for none, null when a rollback may have undone it. */
  #localContext: SettingValues | null | undefined;
  #unflushed: 'nothing' | 'messages' | 'execution' = 'nothing';

  constructor(
    readonly database: Database,
    readonly server: ServerConnection,
    /** The client has something on this server that cannot follow it to another. */
    public pinned: boolean,
  ) {}

  get drained(): boolean {
    return this.queue.head === undefined;
  }

  get idle(): boolean {
    return this.drained && !this.midBatch && this.status === 'I';
  }

  /** It sits in a transaction that has only read, so that ending it is quick and changes nothing. */
  get isReading(): boolean {
    const leavesNothing = this.#allRepeatable && !this.pinned && this.#localContext === undefined;
    return leavesNothing && this.status === 'T' && this.drained && !this.midBatch;
  }

  hasServed(tenant: string): boolean {
    return this.#tenant === tenant || this.#otherTenants?.has(tenant) === true;
  }

  serve(tenant: string): void {
    this.#tenant ??= tenant;
    if (this.#tenant !== tenant) this.#otherTenants = (this.#otherTenants ?? new Set()).add(tenant);
  }

  /** For a handler to return: its message is handled again once every reply is in. */
  awaitReplies(): false {
    this.barrier = true;
    return false;
  }

  /** Queues the reply to an extended message, which the caller then writes to `server.out`. */
  expect(awaits: Awaited, hidden: boolean, run?: Run): Owed {
    // Without it, the server would hold this statement's replies back, and the next would run on its clock.
    if (this.#unflushed === 'execution') this.#flushServer();
    this.#unflushed = awaits === 'execution' && !hidden ? 'execution' : 'messages';
    if (!this.midBatch) this.beginBatch();
    this.midBatch = true;
    this.batchHasWork ||= !hidden && (awaits === 'bind' || awaits === 'execution');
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

  endCopy(): void {
    this.copy = undefined;
    this.awaitsCopy = false;
    if (this.midBatch) this.#unflushed = 'messages';
  }

  beginBatch(): void {
    if (!this.drained) this.doubtContext();
  }

  query(sql: string, hidden: boolean, encoding?: Encoding): Owed {
    writeQuery(this.server.out, sql, encoding);
    const ready = this.#endBatch(hidden);
    ready.simple = true;
    return ready;
  }

  sync(hidden = false): void {
    // Or the commit, which fills held cursors, would run on the last statement's clock.
    if (this.heldCursorLimit && this.#unflushed !== 'nothing') this.#flushServer();
    this.server.out.begin(Frontend.Sync).end();
    this.#endBatch(hidden);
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

  isIn(context: SettingValues): boolean {
    const current = this.#localContext === undefined ? this.server.context : this.#localContext;
    return current === context || current?.key === context.key;
  }

  /** The statement that must run first for the server to be in `context`, if any. It is then assumed to run. */
  enterContext(context: SettingValues): string | undefined {
    this.#isUnbound = roleIn(context) === undefined;
    if (this.isIn(context)) return undefined;
    this.#codeContext ??= this.#exemptWriteContext;
    this.#localContext = context;
    return changeSettingsSql(context.values, true);
  }

  /** As `enterContext`, for before anything that could run the code which earlier statements have left. */
  rebind(): string | undefined {
    return this.#isUnbound && this.#codeContext ? this.enterContext(this.#codeContext) : undefined;
  }

  doubtContext(): void {
    if (this.#localContext) this.#localContext = null;
  }

  /** Notes what a statement may leave behind. It is noted when sent, as that is safe whether or not it then runs. */
  note(run: Run, clientSettings: SettingValues): void {
    if (run.isWork)
      this.inserted =
        run.plan.drawsSequences &&
        !run.plan.readsSequences &&
        run.plan.command !== 'update' &&
        run.plan.command !== 'delete';
    if (run.isWork && run.target.tenant) this.serve(run.target.tenant.name);
    if (run.isWork && roleIn(run.context)) this.#codeContext = run.context;
    if (run.plan.exemption?.written.length && roleIn(run.target.context)) this.#exemptWriteContext = run.target.context;
    if (run.holdsCursor && run.limit.ms <= (this.heldCursorLimit ?? run.limit).ms) this.heldCursorLimit = run.limit;
    this.#allRepeatable &&= run.plan.repeatable;
    this.secrecy = stricter(this.secrecy, run.plan.secrecy);
    this.runsOpaqueCode ||= run.plan.runsOpaqueCode;
    this.holdingsChanged ||= run.plan.runsOpaqueCode;
    this.planUnsettled ||= run.plan.runsOpaqueCode;
    if (run.changes.length > 0 || run.plan.runsOpaqueCode) this.checked = undefined;
    for (const change of run.changes) {
      if (change.kind === 'set') this.#touch(change.name, change.local);
      else if (change.kind === 'pin' || change.kind === 'create-temporary') this.holdingsChanged = true;
      else if (change.kind === 'unpin' || change.kind === 'drop-temporary') this.holdingsChanged ||= this.pinned;
      else if (change.kind === 'define') this.redefined = (this.redefined ?? new Set()).add(change.target);
      else if (change.kind === 'cursor') continue;
      else if (change.kind === 'notify') this.notifies = true;
      else if (change.kind !== 'reset-all') this.doubtContext();
      else {
        for (const name of clientSettings.values.keys()) this.#touch(name, false);
        this.server.context = undefined;
        this.#localContext = null;
      }
    }
    this.#ranCode ||= run.plan.runsCode === true;
    if (this.#ranCode) this.#noteFolds(clientSettings);
  }

  /** A deferred trigger or a cursor can run its code after any later statement of the transaction. */
  #noteFolds({ foldKey }: SettingValues): void {
    const { codeFoldKey = foldKey } = this.server;
    this.server.codeFoldKey = codeFoldKey === foldKey && !this.#foldsUnsettled ? foldKey : null;
  }

  /** Sends what has been written, and has the server send whatever replies it has. */
  flush(): void {
    if (this.#unflushed !== 'nothing') this.#flushServer();
    this.server.out.flush();
  }

  #touch(name: string, local: boolean): void {
    this.parseUnsettled ||= READ_AT_PARSE.includes(name);
    this.planUnsettled ||= affectsPlans(name);
    this.#foldsUnsettled ||= FOLDED.includes(name);
    if (local || !followsClient(name)) return;
    this.touched ??= new Set();
    this.touched.add(name);
  }

  #flushServer(): void {
    this.server.out.begin(Frontend.Flush).end();
    this.#unflushed = 'nothing';
  }

  #enqueue(awaits: Awaited, hidden: boolean, run: Run | undefined): Owed {
    const entry = new Owed(awaits, hidden, run);
    if (this.drained) this.since = performance.now();
    if (run) this.lastRun = run;
    this.hasServedClient ||= !hidden;
    this.queue.push(entry);
    return entry;
  }

  #endBatch(hidden: boolean): Owed {
    this.#unflushed = 'nothing';
    this.midBatch = false;
    this.batchHasWork = false;
    this.unnamed = undefined;
    this.checked = undefined;
    this.barrier ||= this.barrierAfterBatch;
    this.barrierAfterBatch = false;
    return this.#enqueue('ready', hidden, undefined);
  }
}
