import { shorten } from './shorten.js';

export interface Cost {
  calls: number;
  seconds: number;
  /** The longest call, in seconds. */
  slowest: number;
  /** Some of it comes from a sample. */
  estimated: boolean;
}

export interface StatementCost extends Cost {
  /** Empty, as is the text, for all the statements that got none. */
  readonly fingerprint: string;
  /** With `$n` for each constant. */
  readonly text: string;
}

export type Shape = Pick<StatementCost, 'fingerprint' | 'text'>;

export const NO_SHAPE: Shape = { fingerprint: '', text: '' };

const MAX_KEPT = 50;
const SHOWN_CHARACTERS = 600;
const LONGEST_TEXT = 64 * 1024;
const MAX_WAITING = 64;
const MAX_WAITING_CHARACTERS = 2 * LONGEST_TEXT;

export const noCost = (): Cost => ({ calls: 0, seconds: 0, slowest: 0, estimated: false });

export function addCost(sum: Cost, { calls, seconds, slowest, estimated }: Cost): void {
  sum.calls += calls;
  sum.seconds += seconds;
  sum.slowest = Math.max(sum.slowest, slowest);
  sum.estimated ||= estimated;
}

/** What one tenant's statements have cost. Texts wait here briefly, as written, until they have a fingerprint. */
export class CostLedger {
  readonly since = Date.now();
  activeAt = this.since;
  /** It has lost its place, and nobody will read it. */
  closed = false;
  readonly #waiting = new Map<string, Cost>();
  #characters = 0;
  /** One text that stands for all that found no room to wait. Each is picked in proportion to its time. */
  #sample = { sql: '', own: 0, seconds: 0 };
  readonly #kept = new Map<string, { readonly cost: StatementCost; readonly inherited: number }>();
  readonly #room: { characters: number };

  /** `room` is what all ledgers together may still hold of waiting texts. */
  constructor(room: { characters: number }) {
    this.#room = room;
  }

  get isSettled(): boolean {
    return this.#waiting.size === 0;
  }

  get costs(): StatementCost[] {
    return [...this.#kept.values()].map(({ cost }) => cost);
  }

  note(text: string, seconds: number): void {
    const sql = text.length > LONGEST_TEXT ? '' : text;
    const cost = this.#waiting.get(sql) ?? this.#admit(sql, seconds);
    if (!cost) return;
    cost.calls += 1;
    cost.seconds += seconds;
    if (seconds > cost.slowest) cost.slowest = seconds;
  }

  /** Hands over the texts that wait. */
  take(): [sql: string, Cost][] {
    const taken = [...this.#waiting];
    const { sql, own, seconds } = this.#sample;
    if (own > 0) taken.push([sql, { calls: seconds / own, seconds, slowest: own, estimated: true }]);
    this.#room.characters += this.#characters + sql.length;
    this.#waiting.clear();
    this.#characters = 0;
    this.#sample = { sql: '', own: 0, seconds: 0 };
    return taken;
  }

  enter({ fingerprint, text }: Shape, cost: Cost): void {
    const entry = this.#kept.get(fingerprint) ?? {
      cost: { fingerprint, text: shorten(text, SHOWN_CHARACTERS), ...noCost() },
      inherited: this.#makeRoom(),
    };
    this.#kept.set(fingerprint, entry);
    addCost(entry.cost, cost);
  }

  #admit(sql: string, seconds: number): Cost | undefined {
    if (sql.length > this.#room.characters) return this.#waiting.get('') ?? this.#admit('', seconds);
    if (sql !== '' && (this.#waiting.size >= MAX_WAITING || this.#characters + sql.length > MAX_WAITING_CHARACTERS)) {
      const sample = this.#sample;
      sample.seconds += seconds;
      if (Math.random() * sample.seconds < seconds) {
        this.#room.characters -= sql.length - sample.sql.length;
        Object.assign(sample, { sql, own: seconds });
      }
      return undefined;
    }
    const cost = noCost();
    this.#waiting.set(sql, cost);
    this.#characters += sql.length;
    this.#room.characters -= sql.length;
    return cost;
  }

  /** A newcomer inherits the rank of the one that it replaces, or it could never last long enough to add up. */
  #makeRoom(): number {
    if (this.#kept.size < MAX_KEPT) return 0;
    let lowest = { fingerprint: '', rank: Number.POSITIVE_INFINITY };
    for (const [fingerprint, { cost, inherited }] of this.#kept)
      if (inherited + cost.seconds < lowest.rank) lowest = { fingerprint, rank: inherited + cost.seconds };
    this.#kept.delete(lowest.fingerprint);
    return lowest.rank;
  }
}
