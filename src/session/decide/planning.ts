import { performance } from 'node:perf_hooks';
import type { Outcome, Planner, Scope } from '../../isolation/index.js';
import { longestTimeout, statementTimedOut, type TimeLimit } from '../../routing/statement-timeout.js';
import type { Target } from '../../routing/targets.js';
import type { Run } from '../statement/run.js';
import { Wait } from '../statement/wait.js';

/** For a statement that has no timeout, or a longer one. */
const LONGEST: TimeLimit = { ms: 60_000, source: 'the proxy, for planning' };

/** What one client message has had planned on a thread: the plans, and the time that they took. */
export class Planning {
  isWaiting = false;
  /** Kept here because they may be too large for the cache. */
  readonly #plans = new Map<Scope, Map<string, Outcome>>();
  readonly #stop = new AbortController();
  /** Since the last statement was timed. */
  #spentMs = 0;

  find(sql: string, scope: Scope): Outcome | undefined {
    return this.#plans.get(scope)?.get(sql);
  }

  start(planner: Planner, sql: string, target: Target): Wait {
    return new Wait(this.#plan(planner, sql, target));
  }

  /** Fails the wait, and ends the work. False if there is none. */
  stop(error: Error): boolean {
    if (this.isWaiting) this.#stop.abort(error);
    return this.isWaiting;
  }

  /** Takes the time that was spent off a statement's limit. Throws if none is left. */
  time(run: Run, isOneOfSeveral: boolean): void {
    const { limit, target } = run;
    if (this.#spentMs >= limit.ms) throw timedOut(limit, target);
    if (this.#spentMs > 0) run.limit = { ...limit, ms: Math.ceil(limit.ms - this.#spentMs), wholeMs: limit.ms };
    // A lone statement is decided again whenever it has had to wait.
    if (isOneOfSeveral) this.#spentMs = 0;
  }

  end(): void {
    this.#stop.abort();
  }

  async #plan(planner: Planner, sql: string, target: Target): Promise<void> {
    const { scope, memory } = target;
    const { signal } = this.#stop;
    const limit = limitBeforePlan(sql, target);
    const timer = setTimeout(() => this.stop(timedOut(limit, target)), Math.max(0, limit.ms - this.#spentMs));
    const since = performance.now();
    this.isWaiting = true;
    try {
      const outcome = await planner.planInTurn(sql, scope, memory, signal);
      signal.throwIfAborted();
      this.#plans.set(scope, (this.#plans.get(scope) ?? new Map()).set(sql, outcome));
    } catch (error) {
      // A message that was given up has no one to tell.
      if (!(error instanceof DOMException)) throw error;
    } finally {
      clearTimeout(timer);
      this.isWaiting = false;
      this.#spentMs += performance.now() - since;
    }
  }
}

/** Until it is planned, a statement has the longest limit that a rule or a comment could give it. */
function limitBeforePlan(sql: string, { limit, timeouts }: Target): TimeLimit {
  const couldDiffer = timeouts.rules.length > 0 || sql.includes('partywall_');
  const longest = couldDiffer ? longestTimeout(timeouts) : limit.ms;
  const chosen = longest > limit.ms ? { ms: longest, source: 'the longest of `timeouts`' } : limit;
  return chosen.ms < LONGEST.ms ? chosen : LONGEST;
}

function timedOut(limit: TimeLimit, { meter }: Target) {
  meter.timeout('statement');
  return statementTimedOut(limit, 'The time ran out while the proxy was planning it.');
}
