import { performance } from 'node:perf_hooks';
import { cancelledByUser } from '../../routing/refused.js';
import { describeLimit, NO_LIMIT, statementTimedOut, type TimeLimit } from '../../routing/statement-timeout.js';
import { SqlError } from '../../wire/sql-error.js';
import type { Link } from './link.js';
import type { Driver } from './owner.js';
import type { Owed } from './reply-queue.js';

/** A cancel is lost if it lands between two messages, and PL/pgSQL can catch one. */
const CANCEL_AGAIN_MS = 250;
const GIVE_UP_MS = 5000;
/** Under a tenant's own role, where code is the likely cause, and the backend can be ended. */
const GIVE_UP_ON_ROLE_MS = 1000;
/** A client that has taken nothing for this long has stopped reading. Postgres heeds no cancel while it waits to write. */
const STALLED_MS = 1000;

/** In a pipeline, the replies ahead of an Execute arrive only with its own, so it may be what is running. */
function nextExecution(from: Owed | undefined): Owed | undefined {
  for (let entry = from; entry && !entry.simple && entry.awaits !== 'ready'; entry = entry.next)
    if (entry.awaits === 'execution' && !entry.hidden) return entry;
  return undefined;
}

/** Keeps a link's statements and idle spells within their time. */
export class Deadline {
  #cancelsInFlight = 0;
  #lastCancel = 0;
  #told = false;
  #cancelledByClient = false;
  /** Why the whole transaction must end, and since when. */
  #ending: { readonly error: SqlError; readonly since: number } | undefined;

  readonly #link: Link;
  readonly #driver: Driver;

  constructor(link: Link, driver: Driver) {
    this.#link = link;
    this.#driver = driver;
  }

  /** Until the request has landed, nothing new may be sent: it could be hit instead. */
  get cancelling(): boolean {
    return this.#cancelsInFlight > 0;
  }

  get #patience(): number {
    return this.#link.server.endpoint.isTenant ? GIVE_UP_ON_ROLE_MS : GIVE_UP_MS;
  }

  tick(now: number): void {
    const link = this.#link;
    const { pausedAt } = link.server;
    const isStalled = pausedAt !== undefined && now - pausedAt > STALLED_MS;
    if (!this.#ending && !link.idle) {
      const stalledSince = isStalled ? pausedAt : undefined;
      const error = this.#driver.overdue(now, link.drained ? link.since : stalledSince);
      if (error) this.#ending = { error, since: now };
    }
    if (this.#ending) {
      if (isStalled) this.#driver.close(this.#ending.error);
      else this.#keepEnding(this.#ending, now);
      return;
    }
    if (link.drained) {
      if (link.isDescribing && link.database.pool.contended) this.#driver.yieldBatch();
      return;
    }
    const limit = this.#runningLimit();
    const overdue = now - link.since - limit.ms;
    if (overdue < 0) return;
    if (link.copy) {
      link.copy.fail(this.timedOut(limit));
      this.#driver.pump();
    } else if (isStalled || overdue > this.#patience) {
      const cause = isStalled ? 'The client had stopped reading.' : 'The statement did not stop when it was cancelled.';
      const detail = `${describeLimit(limit)} ${cause}`;
      this.#link.lastRun?.target.meter.timeout('statement');
      this.#driver.close(new SqlError('57014', 'terminating connection due to statement timeout', { detail }));
    } else this.#cancelAgain(now);
  }

  /** Rolls the transaction back as soon as can be. The running statement gets the error, or else the next. */
  end(error: SqlError): void {
    this.#ending ??= { error, since: performance.now() };
    this.tick(performance.now());
  }

  /** For an error 57014: the reason that the transaction is being ended, if it is. */
  takeEnding(): SqlError | undefined {
    this.#told ||= this.#ending !== undefined;
    return this.#ending?.error;
  }

  #keepEnding({ error, since }: { readonly error: SqlError; readonly since: number }, now: number): void {
    const [link, driver] = [this.#link, this.#driver];
    if (this.cancelling) return;
    if (link.drained) {
      const told = this.#told;
      this.#ending = undefined;
      this.#told = false;
      if (!link.idle) driver.abortTransaction(told ? undefined : error);
      return;
    }
    if (link.copy) {
      this.#told = true;
      link.copy.fail(error);
      driver.pump();
    } else if (now - since > this.#patience) driver.close(error);
    else this.#cancelAgain(now);
  }

  #cancelAgain(now: number): void {
    if (this.cancelling || now - this.#lastCancel < CANCEL_AGAIN_MS) return;
    this.#lastCancel = now;
    void this.#cancel();
  }

  /** Nothing new may start while the transaction is being ended. */
  get holdsBack(): boolean {
    return this.cancelling || (this.#ending !== undefined && !this.#link.idle);
  }

  async cancelForClient(): Promise<void> {
    if (this.#link.drained || this.cancelling) return;
    if (this.#link.copy) {
      this.#link.copy.fail(cancelledByUser());
      this.#driver.pump();
      return;
    }
    this.#cancelledByClient = true;
    await this.#cancel();
  }

  /** Counts a timeout, and gives its error. */
  timedOut(limit: TimeLimit): SqlError {
    this.#link.lastRun?.target.meter.timeout('statement');
    return statementTimedOut(limit);
  }

  /** For an error 57014: the limit that caused it, if one did. */
  expired(entry: Owed): TimeLimit | undefined {
    const limit = this.#limitOf(entry);
    const byClient = this.#cancelledByClient;
    this.#cancelledByClient = false;
    this.#lastCancel = 0;
    if (!limit || byClient) return undefined;
    const timedByServer = entry.queryLimit !== undefined && Number.isFinite(limit.ms);
    return timedByServer || performance.now() - this.#link.since >= limit.ms ? limit : undefined;
  }

  /** The server holds a Query's replies back until its end, so here the statements of a span count as one. */
  #runningLimit(): TimeLimit {
    const { head } = this.#link.queue;
    const limit = this.#limitOf(head) ?? NO_LIMIT;
    if (!head?.simple || head.awaits === 'ready') return limit;
    return head.queryLimit === undefined ? limit : { ms: head.queryLimit, source: limit.source };
  }

  /** What is no work may be a commit, and so may the end of a batch. */
  #limitOf(owed: Owed | undefined): TimeLimit | undefined {
    const entry = nextExecution(owed) ?? owed;
    const { traces, lastRun } = this.#link;
    return (entry?.run?.isWork ? undefined : traces.heldCursorLimit) ?? (entry?.run ?? lastRun)?.limit;
  }

  async #cancel(): Promise<void> {
    this.#cancelsInFlight += 1;
    const delivered = await this.#link.server.cancel();
    this.#cancelsInFlight -= 1;
    if (this.#link.isReleased) return;
    if (delivered) this.#driver.pump();
    else this.#driver.close(new SqlError('08006', 'the proxy could not ask the database to cancel the statement'));
  }
}
