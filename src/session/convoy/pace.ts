import type { Plan } from '../../isolation/index.js';

const QUICK_MS = 2;
// The weight of the latest run in `typicalMs`, and in `bestMs` on its way down and up.
const RECENCY = 1 / 8;
const FALL = 1 / 4;
const RISE = 1 / 128;
const RUNS_TO_QUALIFY = 8;
/** A convoy that was held up has cost its riders far more than a few rides save. */
const RUNS_AFTER_HOLD_UP = 2000;

/** How long a statement takes as a rule, whatever its literals, and whether it has earned a place in convoys. */
export class Pace {
  typicalMs = 0;
  /** Follows the quicker runs. A busy machine only ever adds time, so this is nearer to the statement's own cost. */
  bestMs = QUICK_MS;
  #runsOwed = RUNS_TO_QUALIFY;

  get isQuick(): boolean {
    return this.#runsOwed === 0 && this.typicalMs < QUICK_MS;
  }

  ran(ms: number): void {
    this.typicalMs += (ms - this.typicalMs) * RECENCY;
    this.bestMs += (ms - this.bestMs) * (ms < this.bestMs ? FALL : RISE);
    if (this.#runsOwed > 0) this.#runsOwed -= 1;
  }

  failed(): void {
    this.#runsOwed = Math.max(this.#runsOwed, RUNS_TO_QUALIFY);
  }

  heldUp(): void {
    this.#runsOwed = RUNS_AFTER_HOLD_UP;
  }
}

const paces = new WeakMap<Plan['family'], Pace>();

/** Undefined for a statement that may never ride. */
export function paceOf({ repeatable, family }: Plan): Pace | undefined {
  if (!repeatable) return undefined;
  let pace = paces.get(family);
  if (!pace) {
    pace = new Pace();
    paces.set(family, pace);
  }
  return pace;
}
