/** Beside a run this long, planning is cheap, and a plan made for all tenants may be what makes it slow. */
const SLOW_MS = 10;
/** A shorter run is slow too if it is far off the statement's quickest, unless a busy machine could explain it. */
const FAR_OFF = 5;
const NOISE_MS = 2;
const SLOW_RUNS = 3;
const FIRST_DEMOTION_MS = 1_000;
const LONGEST_DEMOTION_MS = 60_000;
const MAX_TENANTS = 10_000;

/** The tenants for whom a promoted statement's latest runs were slow, and who go back to a plan of their own. */
export class SlowRuns {
  readonly #streaks = new Map<string | undefined, { runs: number; endedAt: number }>();
  #slowFrom = SLOW_MS;

  note(tenant: string | undefined, start: number, end: number): void {
    this.#slowFrom = Math.max(NOISE_MS, Math.min(this.#slowFrom, FAR_OFF * (end - start)));
    if (end - start < this.#slowFrom) {
      if (this.#streaks.size > 0) this.#streaks.delete(tenant);
      return;
    }
    const streak = this.#streaks.get(tenant);
    // One stall of the machine slows every run in flight, so those that overlap count once.
    if (streak && start < streak.endedAt) return;
    if (!streak && this.#streaks.size >= MAX_TENANTS) this.#streaks.clear();
    this.#streaks.set(tenant, { runs: (streak?.runs ?? 0) + 1, endedAt: end });
  }

  /** Each further slow run doubles the demotion, so a busy moment costs little and a bad plan is seldom retried. */
  demotes(tenant: string | undefined, now: number): boolean {
    const streak = this.#streaks.get(tenant);
    if (!streak || streak.runs < SLOW_RUNS) return false;
    return now < streak.endedAt + Math.min(FIRST_DEMOTION_MS * 2 ** (streak.runs - SLOW_RUNS), LONGEST_DEMOTION_MS);
  }
}
