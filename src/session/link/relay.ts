import { performance } from 'node:perf_hooks';
import {
  correctCopyError,
  DENIED_SEQUENCE_MARKER,
  FOREIGN_ROW_MARKER,
  type Plan,
  TAKEN_KEY,
  TAKEN_KEY_MARKER,
} from '../../isolation/index.js';
import type { ServerListener } from '../../pool/server-connection.js';
import { deniedSequence, foreignRow, outranksAbort, Refused } from '../../routing/refused.js';
import type { Logger } from '../../telemetry/log.js';
import { commandComplete, type Fields, fieldsOf, readFields, writeFields } from '../../wire/backend-messages.js';
import { Backend, HEADER_SIZE, type TransactionStatus } from '../../wire/message-types.js';
import { Reader } from '../../wire/reader.js';
import { ProtocolError, SqlError } from '../../wire/sql-error.js';
import { CopyStream } from './copy-stream.js';
import { Deadline } from './deadline.js';
import type { Link } from './link.js';
import type { Driver, Recipient } from './owner.js';
import { catalogChanged, showsStaleness, tryAgain } from './replay.js';
import type { Awaited, Owed } from './reply-queue.js';
import { notePromotedRun } from './send/promotion.js';
import { screen } from './server-errors.js';
import { correctError, renumberColumns } from './unseen-replies.js';

const QUIET_LEVELS = ['warning', 'error', 'fatal', 'panic'];

const body = (buffer: Buffer, start: number, end: number) => new Reader(buffer, start + HEADER_SIZE, end);
const errorFrom = (fields: Fields) =>
  new SqlError(fields.get('C') ?? '08006', Buffer.from(fields.get('M') ?? '', 'latin1').toString());

/** The receiving half of a link: matches each reply to the entry that awaits it, and passes on what is the client's. */
export class Relay implements ServerListener {
  readonly deadline: Deadline;
  readonly #link: Link;
  readonly #recipient: Recipient;
  readonly #driver: Driver;
  readonly #log: Logger;

  constructor(link: Link, driver: Driver, log: Logger) {
    this.#link = link;
    this.#recipient = link.holder.recipient;
    this.#driver = driver;
    this.#log = log;
    this.deadline = new Deadline(link, driver);
  }

  get streamsRows(): boolean {
    const { head } = this.#link.queue;
    return head?.hidden === false && !head.run?.plan.hidesRows;
  }

  rows(buffer: Buffer, start: number, end: number, count: number): void {
    this.#link.queue.head?.run?.target.meter.returned(count, end - start);
    this.#recipient.client.out.bytes(buffer, start, end);
  }

  message(buffer: Buffer, start: number, end: number): void {
    const type = buffer[start];
    if (type === Backend.ErrorResponse) this.#error(readFields(body(buffer, start, end)));
    else if (type === Backend.NoticeResponse) this.#notice(readFields(body(buffer, start, end)));
    else if (type !== Backend.NotificationResponse) this.#reply(buffer, start, end);
  }

  progressed(): void {
    this.#driver.pump();
  }

  tick(now: number): void {
    this.deadline.tick(now);
  }

  lost(cause: unknown): void {
    this.#log.warn({ database: this.#link.database.name, cause: String(cause) }, 'lost a server connection');
    this.#driver.close(
      cause instanceof SqlError ? cause : new SqlError('08006', 'the connection to the database was lost'),
    );
  }

  #reply(buffer: Buffer, start: number, end: number): void {
    const entry = this.#link.queue.head;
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
        if (entry.run?.target.scope.rules.hidesTenantColumn)
          renumberColumns(buffer, start, end, entry.run.target.scope);
        if (forward && entry.run?.plan.hidesRows) {
          forward = false;
          if (!entry.simple) this.#recipient.client.out.begin(Backend.NoData).end();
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
        this.#link.startCopy(new CopyStream(this.#link, entry, body(buffer, start, end)));
        return;
      case Backend.CopyOutResponse:
      case Backend.CopyDone:
        break;
      case Backend.ReadyForQuery:
        this.#link.heardStatus(String.fromCharCode(buffer[start + HEADER_SIZE] as number) as TransactionStatus);
        if (forward) this.#driver.serverReady();
        forward = false;
        completes = 'ready';
        break;
      default:
        throw new ProtocolError(`the server sent an unexpected message of type ${type}`);
    }
    if (completes && completes !== entry.awaits) throw new ProtocolError('the server answered out of turn');
    if (forward) this.#recipient.client.out.bytes(buffer, start, end);
    if (completes) this.#advance();
  }

  /** Returns whether the client gets something else than the server's CommandComplete, or gets it later. */
  #replaceTag({ run, completesAt }: Owed, buffer: Buffer, start: number, end: number): boolean {
    const tag = run?.plan.tag;
    if (tag === undefined && !completesAt) return false;
    if (run?.plan.notices) this.#announce(run.plan.notices);
    const message = tag === undefined ? Buffer.from(buffer.subarray(start, end)) : commandComplete(tag);
    if (completesAt) completesAt.supply = message;
    else this.#recipient.client.out.bytes(message);
    return true;
  }

  #announce(notices: NonNullable<Plan['notices']>): void {
    const level = this.#link.holder.settings.values.get('client_min_messages') ?? '';
    if (QUIET_LEVELS.includes(level.toLowerCase())) return;
    const { out, encoding } = this.#recipient.client;
    for (const { code, message } of notices)
      writeFields(out, Backend.NoticeResponse, fieldsOf(new SqlError(code, message), 'NOTICE', encoding));
  }

  #advance(): void {
    const { queue } = this.#link;
    queue.shift('done');
    while (queue.head?.awaits === 'nothing') {
      if (queue.head.supply) this.#recipient.client.out.bytes(queue.head.supply);
      queue.shift('done');
    }
  }

  /** The client must not hear of the parameters that carry the tenant. */
  #describeParameters(buffer: Buffer, start: number, end: number, slots: number): void {
    const types = start + HEADER_SIZE + 2;
    const count = (end - types) / 4 - slots;
    this.#recipient.client.out
      .begin(Backend.ParameterDescription)
      .int16(count)
      .bytes(buffer, types, types + 4 * count)
      .end();
  }

  #executed({ run }: Owed, succeeded: boolean): void {
    const now = performance.now();
    const seconds = (now - this.#link.since) / 1000;
    run?.target.meter.statement(seconds);
    // A setting's value can be a bare word, which would not be masked as a constant is.
    if (run?.target.costs && run.plan.command !== 'setting') run.target.costs(run.caller.sql, seconds);
    if (run?.promoted) notePromotedRun(run, this.#link.since, now);
    this.#link.finished(now);
    if (run && succeeded) for (const change of run.changes) this.#recipient.apply(change);
  }

  #notice(fields: Fields): void {
    const entry = this.#link.queue.head;
    if (entry && !entry.hidden) this.#pass(Backend.NoticeResponse, fields, entry);
  }

  #error(fields: Fields): void {
    const [link, recipient] = [this.#link, this.#recipient];
    const entry = link.queue.head;
    if (!entry || entry.critical || fields.get('V') !== 'ERROR') throw errorFrom(screen(fields, entry, link));
    const { precaution } = entry;
    const check = precaution?.kind === 'check' ? precaution : undefined;
    if (check && check.message !== 'other') recipient.loseUnnamed();
    const wasStale = precaution !== undefined && showsStaleness(precaution, fields.get('C'));
    if (wasStale && tryAgain(precaution, link, this.#driver)) return;
    if (entry.standsFor !== null) {
      if (wasStale && check) recipient.sendError(catalogChanged());
      else this.#report(fields, entry);
      this.#executed(entry, false);
      recipient.failed();
    }
    if (link.unwind()) return;
    // The server has skipped the Query behind the check, and waits for a Sync that the client will not send.
    if (check?.message === 'query') link.sync();
    else recipient.skipToSync();
  }

  #report(fields: Fields, entry: Owed): void {
    const code = fields.get('C');
    const { standsFor } = entry;
    const cancelled = code === '57014' && fields.get('R') === 'ProcessInterrupts';
    const ending = cancelled ? this.deadline.takeEnding() : undefined;
    const limit = cancelled ? this.deadline.expired(entry) : undefined;
    const isFailedGuard = code === '42704' || code === '22P02';
    if (
      standsFor &&
      (code === '42703' || (code === '57014' && !cancelled) || (code === '25P02' && outranksAbort(standsFor)))
    ) {
      this.#recipient.sendError(standsFor);
    } else if (ending) {
      this.#recipient.sendError(ending);
    } else if (limit) {
      this.#recipient.sendError(this.deadline.timedOut(limit));
    } else if (code === '42704' && fields.get('M')?.includes(DENIED_SEQUENCE_MARKER)) {
      this.#recipient.sendError(deniedSequence());
    } else if (isFailedGuard && fields.get('M')?.includes(TAKEN_KEY_MARKER)) {
      this.#recipient.sendError(Object.assign(Refused.from(TAKEN_KEY), { sql: entry.run?.caller.sql }));
    } else if (isFailedGuard && fields.get('M')?.includes(FOREIGN_ROW_MARKER)) {
      this.#recipient.sendError(Object.assign(foreignRow(), { sql: entry.run?.caller.sql }));
    } else this.#pass(Backend.ErrorResponse, fields, entry);
  }

  #pass(type: number, original: Fields, entry: Owed): void {
    const fields = screen(original, entry, this.#link);
    // Even without its text, a notice would count the rows that raised it.
    if (type === Backend.NoticeResponse && fields !== original) return;
    const { encoding } = this.#recipient.client;
    const { target, plan } = entry.run ?? this.#link.lastRun ?? {};
    const id = target?.tenant?.id;
    if (target) correctError(fields, target.scope, id, encoding);
    if (plan?.copyIn?.fillsTenant && id !== undefined) correctCopyError(fields, plan.copyIn, id, encoding);
    const position = Number(fields.get('P'));
    if (position > 0) {
      const located = entry.locate ? entry.locate(position) : entry.hidden ? undefined : entry.run?.locate(position);
      if (located === undefined) fields.delete('P');
      else fields.set('P', String(located));
    }
    writeFields(this.#recipient.client.out, type, fields);
  }
}
