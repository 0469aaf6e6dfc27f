import {
  describeLimit,
  formatDuration,
  NO_LIMIT,
  parseDuration,
  sourceOf,
  type TimeLimit,
} from '../../routing/statement-timeout.js';
import type { Target } from '../../routing/targets.js';
import { SqlError } from '../../wire/sql-error.js';
import type { SessionState } from './session-state.js';

const KINDS = {
  transaction: { code: '25P04', setting: 'transaction_timeout', field: 'transaction', what: 'had been open' },
  idle_in_transaction: {
    code: '25P03',
    setting: 'idle_in_transaction_session_timeout',
    field: 'idleInTransaction',
    what: 'had sat idle',
  },
} as const;

/** When a client's transaction began, with or without a server, whether it has had its time, and how it was ended. */
export class Transaction {
  readonly #state: Pick<SessionState, 'settings'>;
  /** Undefined outside a transaction, and once it has been rolled back for the client. */
  #began: number | undefined;
  /** When the client was last answered, in a transaction that has no server yet. */
  #answered = 0;
  /** Why it was rolled back for the client, until the client has been told. */
  #rolledBackFor: SqlError | undefined;

  constructor(state: Pick<SessionState, 'settings'>) {
    this.#state = state;
  }

  get isRolledBack(): boolean {
    return this.#rolledBackFor !== undefined;
  }

  /** Undefined when none is open. */
  began(at: number | undefined): void {
    this.#began = at;
  }

  answered(at: number): void {
    this.#answered = at;
  }

  /** From here its link keeps the idle time. It may yet be without one, on its way from a replica to the primary. */
  reachedServer(): void {
    this.#answered = Number.POSITIVE_INFINITY;
  }

  /** Leaves a pause out of its time. */
  excuse(ms: number): void {
    if (this.#began !== undefined) this.#began += ms;
    this.#answered += ms;
  }

  rolledBack(cause: SqlError | undefined): void {
    this.#began = undefined;
    this.#rolledBackFor = cause;
  }

  takeRollbackCause(): SqlError | undefined {
    const cause = this.#rolledBackFor;
    this.#rolledBackFor = undefined;
    return cause;
  }

  /** As `check`, for the next statement of one that has no server. From then on it is not the client that keeps it waiting. */
  checkUnlinked(target: Target, now: number): SqlError | undefined {
    const idleSince = this.#answered;
    this.#answered = Number.POSITIVE_INFINITY;
    return this.check(target, now, idleSince);
  }

  /** `idleSince` is undefined while a statement runs. An error is counted, so the caller must act on it. */
  check(target: Target | undefined, now: number, idleSince: number | undefined): SqlError | undefined {
    if (!target) return undefined;
    return (
      this.#expired('transaction', target, this.#began, now) ??
      this.#expired('idle_in_transaction', target, idleSince, now)
    );
  }

  #expired(kind: keyof typeof KINDS, target: Target, since: number | undefined, now: number): SqlError | undefined {
    if (since === undefined) return undefined;
    const { code, setting, field, what } = KINDS[kind];
    const written = this.#state.settings.get(setting);
    // A client can shorten these, and never lengthen them.
    const requested = (written !== undefined && parseDuration(setting, written)) || NO_LIMIT.ms;
    const ms = Math.min(target.timeouts[field], requested);
    if (now - since < ms) return undefined;
    const limit: TimeLimit = {
      ms,
      source: ms < target.timeouts[field] ? `the client's ${setting}` : sourceOf(kind, field, target.tenant),
    };
    this.#began = undefined;
    target.meter.timeout(kind);
    return new SqlError(code, `the transaction was rolled back after it ${what} for ${formatDuration(ms)}`, {
      detail: describeLimit(limit),
    });
  }
}
