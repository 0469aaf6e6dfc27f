import { addCost, CostLedger, NO_SHAPE, noCost, type Shape, type StatementCost } from './cost-ledger.js';

const MAX_TENANTS = 1000;
/** Only a tenant that has been quiet this long gives its place up, so that a crowd cannot wipe out a busy one. */
const QUIET_MS = 600_000;
const WAITING_CHARACTERS = 4 * 2 ** 20;
const SPELL_MS = 10;
/** After a spell of fingerprinting comes a rest this many times as long. */
const REST_FACTOR = 20;
const LONGEST_REST_MS = 10_000;

/** It works off the main thread, where senders take turns, and never rejects. */
type Digest = (sql: string, sender: string) => Promise<Shape | undefined>;

/** Counts one run of a tenant's statement. */
export type CostMeter = (sql: string, seconds: number) => void;

export interface CostReport {
  /** When counting began, in milliseconds since 1970. */
  readonly since: number;
  /** The costliest first. */
  readonly statements: readonly StatementCost[];
}

/** Each tenant's costliest statements, for the console. */
export class StatementCosts {
  /** The least recently active first. */
  readonly #ledgers = new Map<string, CostLedger>();
  /** Tenants with texts that wait, in the order of their turns. */
  readonly #due = new Set<string>();
  readonly #room = { characters: WAITING_CHARACTERS };
  #timer: NodeJS.Timeout | undefined;
  readonly #digest: Digest;

  constructor(digest: Digest) {
    this.#digest = digest;
  }

  meterFor(tenant: string): CostMeter {
    let ledger: CostLedger | undefined;
    return (sql, seconds) => {
      if (!ledger || ledger.closed) ledger = this.#ledgers.get(tenant) ?? this.#open(QUIET_MS);
      if (ledger?.isSettled) this.#enqueue(tenant, ledger);
      ledger?.note(sql, seconds);
    };
  }

  /** A tenant that is asked about gets a place, if it had none. */
  async read(tenant: string): Promise<CostReport> {
    const ledger = this.#ledgers.get(tenant) ?? this.#open(Number.NEGATIVE_INFINITY);
    if (ledger) this.#touch(tenant, ledger);
    await this.#settle(tenant);
    return sumCosts(ledger ? [{ since: ledger.since, statements: ledger.costs }] : []);
  }

  forget(tenant: string): void {
    const ledger = this.#ledgers.get(tenant);
    if (!ledger) return;
    ledger.closed = true;
    ledger.take();
    this.#ledgers.delete(tenant);
    this.#due.delete(tenant);
  }

  #open(quietMs: number): CostLedger | undefined {
    const [oldest] = this.#ledgers;
    if (oldest && this.#ledgers.size >= MAX_TENANTS) {
      if (Date.now() - oldest[1].activeAt < quietMs) return undefined;
      this.forget(oldest[0]);
    }
    return new CostLedger(this.#room);
  }

  #touch(tenant: string, ledger: CostLedger): void {
    ledger.activeAt = Date.now();
    this.#ledgers.delete(tenant);
    this.#ledgers.set(tenant, ledger);
  }

  #enqueue(tenant: string, ledger: CostLedger): void {
    this.#touch(tenant, ledger);
    this.#due.add(tenant);
    this.#timer ??= setTimeout(() => this.#work(), SPELL_MS * REST_FACTOR).unref();
  }

  async #work(): Promise<void> {
    const start = performance.now();
    for (const tenant of [...this.#due]) if (performance.now() - start < SPELL_MS) await this.#settle(tenant);
    const rest = Math.min(LONGEST_REST_MS, REST_FACTOR * Math.max(SPELL_MS, performance.now() - start));
    this.#timer = this.#due.size > 0 ? setTimeout(() => this.#work(), rest).unref() : undefined;
  }

  async #settle(tenant: string): Promise<void> {
    const ledger = this.#ledgers.get(tenant);
    this.#due.delete(tenant);
    await Promise.all(
      ledger?.take().map(async ([sql, cost]) => ledger.enter((await this.#digest(sql, tenant)) ?? NO_SHAPE, cost)) ??
        [],
    );
  }
}

export function sumCosts(reports: readonly CostReport[]): CostReport {
  const sums = new Map<string, StatementCost>();
  for (const cost of reports.flatMap(({ statements }) => statements)) {
    const sum = sums.get(cost.fingerprint) ?? { ...cost, ...noCost() };
    sums.set(cost.fingerprint, sum);
    addCost(sum, cost);
  }
  return {
    since: Math.min(Date.now(), ...reports.map(({ since }) => since)),
    statements: [...sums.values()].sort((a, b) => b.seconds - a.seconds),
  };
}
