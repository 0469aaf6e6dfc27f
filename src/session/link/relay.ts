import { performance } from 'node:perf_hooks';
import {
  DENIED_SEQUENCE_MARKER,
  FOREIGN_ROW_MARKER,
  Secrecy,
  TAKEN_KEY,
  TAKEN_KEY_MARKER,
} from '../../isolation/index.js';
import type { ServerListener } from '../../pool/server-connection.js';
import { deniedSequence, foreignRow, outranksAbort, Refused } from '../../routing/refused.js';
import { commandComplete, type Fields, readFields, writeFields } from '../../wire/backend-messages.js';
import { Backend, HEADER_SIZE, type TransactionStatus } from '../../wire/message-types.js';
import { Reader } from '../../wire/reader.js';
import { ProtocolError, SqlError } from '../../wire/sql-error.js';
import { paceOf } from '../convoy/pace.js';
import { catalogChanged, isRefuted, replan } from '../messages/assumption-checks.js';
import { CopyIn } from '../messages/copy-in.js';
import { notePromotedRun, replayAsWritten } from '../messages/promotion.js';
import type { Session } from '../session.js';
import { Deadline } from './deadline.js';
import type { Link } from './link.js';
import type { Awaited, Owed } from './reply-queue.js';
import { dropForeignDetail, hidesColumns, mayQuoteRows, withoutValues } from './server-errors.js';

const body = (buffer: Buffer, start: number, end: number) => new Reader(buffer, start + HEADER_SIZE, end);
const errorFrom = (fields: Fields) =>
  new SqlError(fields.get('C') ?? '08006', Buffer.from(fields.get('M') ?? '', 'latin1').toString());

/** The receiving half of a link: matches each reply to the entry that awaits it, and passes on what is the client's. */
export class Relay implements ServerListener {
  readonly deadline: Deadline;

  constructor(
    private readonly session: Session,
    private readonly link: Link,
  ) {
    this.deadline = new Deadline(session, link);
  }

  get streamsRows(): boolean {
    const { head } = this.link.queue;
    return head?.hidden === false && !head.run?.plan.hidesRows;
  }

  rows(buffer: Buffer, start: number, end: number, count: number): void {
    this.link.queue.head?.run?.target.meter.returned(count, end - start);
    this.session.client.out.bytes(buffer, start, end);
  }

  message(buffer: Buffer, start: number, end: number): void {
    const type = buffer[start];
    if (type === Backend.ErrorResponse) this.#error(readFields(body(buffer, start, end)));
    else if (type === Backend.NoticeResponse) this.#notice(readFields(body(buffer, start, end)));
    else if (type !== Backend.NotificationResponse) this.#reply(buffer, start, end);
  }

  progressed(): void {
    this.session.pump();
  }

  tick(now: number): void {
    this.deadline.tick(now);
  }

  lost(cause: unknown): void {
    this.session.services.log.warn(
      { database: this.link.database.name, cause: String(cause) },
      'lost a server connection',
    );
    this.session.close(
      cause instanceof SqlError ? cause : new SqlError('08006', 'the connection to the database was lost'),
    );
  }

  #reply(buffer: Buffer, start: number, end: number): void {
    const entry = this.link.queue.head;
    if (!entry) throw new ProtocolError('the server sent a message that nothing awaits');
    const type = buffer[start];
    if (entry.spansReplies && type !== Backend.CloseComplete && type !== Backend.ReadyForQuery) return;
    let completes: Awaited | undefined;
    let forward = !entry.hidden;
    switch (type) {
      case Backend.ParseComplete:
        completes = 'parse';
        break;
      case Backend.BindComplete:
        completes = 'bind';
        break;
      case Backend.CloseComplete:
        completes = 'close';
        break;
      case Backend.ParameterDescription:
        entry.receiveParameters?.(body(buffer, start, end));
        if (forward) this.#describeParameters(buffer, start, end, entry.run?.boundSlots ?? 0);
        return;
      case Backend.RowDescription:
      case Backend.NoData:
        if (forward && entry.run?.plan.hidesRows) {
          forward = false;
          if (!entry.simple) this.session.client.out.begin(Backend.NoData).end();
        }
        if (entry.simple) break;
        entry.receive?.(type === Backend.NoData ? null : body(buffer, start, end));
        completes = 'description';
        break;
      case Backend.DataRow:
        forward = false;
        entry.receive?.(body(buffer, start, end));
        break;
      case Backend.CommandComplete:
      case Backend.EmptyQueryResponse:
      case Backend.PortalSuspended:
        if (forward) this.#executed(entry, true);
        if (forward && type === Backend.CommandComplete) forward = !this.#replaceTag(entry, buffer, start, end);
        completes = 'execution';
        break;
      case Backend.CopyInResponse:
        this.link.copy = new CopyIn(this.session, this.link, entry, body(buffer, start, end));
        return;
      case Backend.CopyOutResponse:
      case Backend.CopyDone:
        break;
      case Backend.ReadyForQuery:
        this.link.status = String.fromCharCode(buffer[start + HEADER_SIZE] as number) as TransactionStatus;
        if (forward) this.session.serverReady(this.link);
        forward = false;
        completes = 'ready';
        break;
      default:
        throw new ProtocolError(`the server sent an unexpected message of type ${type}`);
    }
    if (completes && completes !== entry.awaits) throw new ProtocolError('the server answered out of turn');
    if (forward) this.session.client.out.bytes(buffer, start, end);
    if (completes) this.#advance();
  }

  /** Returns whether the client gets something else than the server's CommandComplete, or gets it later. */
  #replaceTag({ run, completesAt }: Owed, buffer: Buffer, start: number, end: number): boolean {
    const tag = run?.plan.tag;
    if (tag === undefined && !completesAt) return false;
    const message = tag === undefined ? Buffer.from(buffer.subarray(start, end)) : commandComplete(tag);
    if (completesAt) completesAt.supply = message;
    else this.session.client.out.bytes(message);
    return true;
  }

  #advance(): void {
    const { queue } = this.link;
    queue.shift('done');
    while (queue.head?.awaits === 'nothing') {
      if (queue.head.supply) this.session.client.out.bytes(queue.head.supply);
      queue.shift('done');
    }
  }

  /** The client must not hear of the parameters that carry the tenant. */
  #describeParameters(buffer: Buffer, start: number, end: number, slots: number): void {
    const types = start + HEADER_SIZE + 2;
    const count = (end - types) / 4 - slots;
    this.session.client.out
      .begin(Backend.ParameterDescription)
      .int16(count)
      .bytes(buffer, types, types + 4 * count)
      .end();
  }

  #executed({ run }: Owed, succeeded: boolean): void {
    const now = performance.now();
    run?.target.meter.statement((now - this.link.since) / 1000);
    if (run?.promoted) notePromotedRun(run, this.link.since, now);
    const pace = run && paceOf(run.plan);
    if (succeeded) pace?.ran(now - this.link.since);
    else pace?.failed();
    this.link.since = now;
    if (run && succeeded) for (const change of run.changes) this.session.apply(change);
  }

  #notice(fields: Fields): void {
    const entry = this.link.queue.head;
    if (entry && !entry.hidden) this.#pass(Backend.NoticeResponse, fields, entry);
  }

  #error(fields: Fields): void {
    const { link, session } = this;
    const entry = link.queue.head;
    if (!entry || entry.critical || fields.get('V') !== 'ERROR') throw errorFrom(this.#screen(fields, entry));
    if (entry.replay && fields.get('C') !== '57014') {
      replayAsWritten(session, link, entry.replay);
      return;
    }
    const refuted = isRefuted(fields.get('C')) ? entry.check : undefined;
    if (refuted && replan(session, link, refuted)) return;
    if (entry.standsFor !== null) {
      if (refuted) session.sendError(catalogChanged());
      else this.#report(fields, entry);
      this.#executed(entry, false);
      session.failed();
    }
    link.doubtContext();
    link.endCopy();
    if (link.queue.unwind()) return;
    // The server has skipped the Query behind the check, and waits for a Sync that the client will not send.
    if (entry.check?.message === 'query') link.sync();
    else link.midBatch = session.skipping = true;
  }

  #report(fields: Fields, entry: Owed): void {
    const code = fields.get('C');
    const { standsFor } = entry;
    const cancelled = code === '57014' && fields.get('R') === 'ProcessInterrupts';
    const ending = cancelled ? this.deadline.takeEnding() : undefined;
    const limit = cancelled ? this.deadline.expired(entry) : undefined;
    if (
      standsFor &&
      (code === '42703' || (code === '57014' && !cancelled) || (code === '25P02' && outranksAbort(standsFor)))
    ) {
      this.session.sendError(standsFor);
    } else if (ending) {
      this.session.sendError(ending);
    } else if (limit) {
      this.session.sendError(this.deadline.timedOut(limit));
    } else if (code === '42704' && fields.get('M')?.includes(DENIED_SEQUENCE_MARKER)) {
      this.session.sendError(deniedSequence());
    } else if (code === '42704' && fields.get('M')?.includes(TAKEN_KEY_MARKER)) {
      this.session.sendError(Object.assign(Refused.from(TAKEN_KEY), { sql: entry.run?.caller.sql }));
    } else if (code === '42704' && fields.get('M')?.includes(FOREIGN_ROW_MARKER)) {
      this.session.sendError(Object.assign(foreignRow(), { sql: entry.run?.caller.sql }));
    } else this.#pass(Backend.ErrorResponse, fields, entry);
  }

  #pass(type: number, original: Fields, entry: Owed): void {
    const fields = this.#screen(original, entry);
    // Even without its text, a notice would count the rows that raised it.
    if (type === Backend.NoticeResponse && fields !== original) return;
    const position = Number(fields.get('P'));
    if (position > 0) {
      const located = entry.locate ? entry.locate(position) : entry.hidden ? undefined : entry.run?.locate(position);
      if (located === undefined) fields.delete('P');
      else fields.set('P', String(located));
    }
    writeFields(this.session.client.out, type, fields);
  }

  #screen(fields: Fields, entry: Owed | undefined): Fields {
    const underRole = this.session.login.role !== undefined;
    dropForeignDetail(fields, underRole && hidesColumns(this.link.lastRun?.target.scope));
    const run = entry?.resumes || entry?.run?.plan.command === 'cursor' ? undefined : entry?.run;
    // An earlier statement's work can run during this one: a held cursor's at the commit that ends a Query, and a
    // deferred trigger's, which can read hidden columns.
    const { link } = this;
    const mayBeEarlier =
      link.heldCursorLimit !== undefined || (underRole && link.secrecy === Secrecy.code && fields.has('W'));
    const isOwn = (run?.isWork || run?.plan.command === 'setting') && !mayBeEarlier;
    const secrecy = run && isOwn ? run.plan.secrecy : link.secrecy;
    return mayQuoteRows(fields, secrecy, entry) ? withoutValues(fields) : fields;
  }
}
