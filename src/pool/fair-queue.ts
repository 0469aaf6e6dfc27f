/** One tenant's part in a pool. */
interface Share<Waiter> {
  readonly key: string;
  readonly waiting: Set<Waiter>;
  /** How many connections it holds, and the sum of the times at which it got them. */
  held: number;
  heldSince: number;
  /** Milliseconds of server time, on the queue's own scale. */
  used: number;
  limit: number;
}

export interface Claim {
  /** Whose share it counts against. */
  readonly share: string;
  /** How many connections that share may hold. */
  readonly shareLimit: number;
}

/** Shares that hold nothing are forgotten in one sweep, when there are this many more than after the last. */
const SWEEP_GROWTH = 1024;

/** Decides who is served next: the tenant that has used the least server time, and within it the first to come. */
export class FairQueue<Waiter extends Claim> {
  readonly #shares = new Map<string, Share<Waiter>>();
  readonly #backlogged = new Set<Share<Waiter>>();
  /** The use of the share served last. A share that was away starts from here, so idleness earns no credit. */
  #clock = 0;
  #sweepAt = SWEEP_GROWTH;

  get isEmpty(): boolean {
    return this.#backlogged.size === 0;
  }

  waitingIn(key: string): number {
    return this.#shares.get(key)?.waiting.size ?? 0;
  }

  hasRoomFor({ share, shareLimit }: Claim): boolean {
    return (this.#shares.get(share)?.held ?? 0) < shareLimit;
  }

  add(waiter: Waiter): void {
    const share = this.#shareOf(waiter);
    share.waiting.add(waiter);
    this.#backlogged.add(share);
  }

  remove(waiter: Waiter): void {
    const share = this.#shares.get(waiter.share);
    if (share?.waiting.delete(waiter) && share.waiting.size === 0) this.#backlogged.delete(share);
  }

  /** Who is next, among those whose share has room. Time still running counts too. */
  peek(now: number): Waiter | undefined {
    let best: Share<Waiter> | undefined;
    let bestUse = Number.POSITIVE_INFINITY;
    for (const share of this.#backlogged) {
      const use = share.used + share.held * now - share.heldSince;
      if (share.held >= share.limit || use >= bestUse) continue;
      best = share;
      bestUse = use;
    }
    return best?.waiting.values().next().value;
  }

  *waiters(): Iterable<Waiter> {
    for (const share of this.#backlogged) yield* share.waiting;
  }

  lend(claim: Claim, now: number): void {
    const share = this.#shareOf(claim);
    this.#clock = Math.max(this.#clock, share.used);
    share.held += 1;
    share.heldSince += now;
  }

  takeBack(key: string, since: number, now: number): void {
    const share = this.#shares.get(key);
    if (!share) return;
    share.held -= 1;
    share.heldSince = share.held === 0 ? 0 : share.heldSince - since;
    share.used += now - since;
  }

  #shareOf({ share: key, shareLimit }: Claim): Share<Waiter> {
    let share = this.#shares.get(key);
    if (!share) {
      if (this.#shares.size >= this.#sweepAt) this.#sweep();
      share = { key, waiting: new Set(), held: 0, heldSince: 0, used: 0, limit: shareLimit };
      this.#shares.set(key, share);
    }
    if (share.waiting.size === 0) share.used = Math.max(share.used, this.#clock);
    share.limit = shareLimit;
    return share;
  }

  #sweep(): void {
    for (const { key, held, waiting } of this.#shares.values()) if (held + waiting.size === 0) this.#shares.delete(key);
    this.#sweepAt = this.#shares.size + SWEEP_GROWTH;
  }
}
