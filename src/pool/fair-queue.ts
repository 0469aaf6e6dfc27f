/** One tenant's part in a pool. */
interface Share<Waiter> {
  readonly key: string;
  readonly waiting: Waiter[];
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

function removeFrom<Item>(list: Item[], item: Item): boolean {
  const index = list.indexOf(item);
  if (index === 0) list.shift();
  else if (index > 0) list.splice(index, 1);
  return index >= 0;
}

/** Decides who is served next: the tenant that has used the least server time, and within it the first to come. */
export class FairQueue<Waiter extends Claim> {
  #shares = new Map<string, Share<Waiter>>();
  readonly #backlogged: Share<Waiter>[] = [];
  /** The use of the share served last. A share that was away starts from here, so idleness earns no credit. */
  #clock = 0;
  #sweepAt = SWEEP_GROWTH;

  get isEmpty(): boolean {
    return this.#backlogged.length === 0;
  }

  waitingIn(key: string): number {
    return this.#shares.get(key)?.waiting.length ?? 0;
  }

  hasRoomFor({ share, shareLimit }: Claim): boolean {
    return (this.#shares.get(share)?.held ?? 0) < shareLimit;
  }

  add(waiter: Waiter): void {
    const share = this.#shareOf(waiter);
    if (share.waiting.push(waiter) === 1) this.#backlogged.push(share);
  }

  remove(waiter: Waiter): void {
    const share = this.#shares.get(waiter.share);
    if (share && removeFrom(share.waiting, waiter) && share.waiting.length === 0) removeFrom(this.#backlogged, share);
  }

  /** Who is next, among those whose share has room. Time still running counts too. */
  peek(now: number, suits?: (waiter: Waiter) => boolean): Waiter | undefined {
    let best: Share<Waiter> | undefined;
    let bestUse = Number.POSITIVE_INFINITY;
    for (const share of this.#backlogged) {
      const use = share.used + share.held * now - share.heldSince;
      if (share.held >= share.limit || use >= bestUse || suits?.(share.waiting[0] as Waiter) === false) continue;
      best = share;
      bestUse = use;
    }
    return best?.waiting[0];
  }

  waiters(): Waiter[] {
    return this.#backlogged.flatMap((share) => share.waiting);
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
      share = { key, waiting: [], held: 0, heldSince: 0, used: 0, limit: shareLimit };
      this.#shares.set(key, share);
    }
    if (share.waiting.length === 0) share.used = Math.max(share.used, this.#clock);
    share.limit = shareLimit;
    return share;
  }

  #sweep(): void {
    const inUse = new Map<string, Share<Waiter>>();
    for (const share of this.#shares.values()) if (share.held + share.waiting.length > 0) inUse.set(share.key, share);
    this.#shares = inUse;
    this.#sweepAt = this.#shares.size + SWEEP_GROWTH;
  }
}
