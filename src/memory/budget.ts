import { SqlError } from '../wire/sql-error.js';

/** An account must leave free one byte for every so many that it holds, so the largest is the first to be refused. */
const HELD_PER_FREE_BYTE = 4;
/** The part of the budget that is kept for accounts that hold no more than `SMALL_ACCOUNT`. */
const RESERVE = 1 / 8;
const SMALL_ACCOUNT = 1024 * 1024;

/** Whether an account's own limit was in the way, or the process's budget. */
export type Shortage = 'tenant' | 'process';

const megabytes = (bytes: number) => `${Number((bytes / 2 ** 20).toFixed(1))} MB`;

export class OutOfMemory extends SqlError {
  constructor(shortage: Shortage, what: string, { held, limit, owner }: MemoryAccount, bytes: number) {
    const isOwn = shortage === 'tenant';
    super(
      '53200',
      `out of memory for ${what}: ${isOwn ? `this ${owner} is at its limit` : 'the proxy has no more to spare'}`,
      {
        detail: `It needs ${megabytes(bytes)}, and this ${owner} holds ${megabytes(held)}${isOwn ? ` of ${megabytes(limit)}` : ''}.`,
        hint: isOwn
          ? "The limit is `limits.memory`, or the tenant's own."
          : "The process's memory limit allows less than `limits.memory` here. Close prepared statements, send less at once, or raise that limit.",
      },
    );
  }
}

/** What the proxy holds for one tenant over all its connections, or for a login while it has chosen none. */
export class MemoryAccount {
  held = 0;
  limit = Number.POSITIVE_INFINITY;

  constructor(
    readonly budget: MemoryBudget,
    readonly owner: 'tenant' | 'login',
  ) {}

  /** Throws `OutOfMemory`, and then charges nothing. `what` ends the phrase "out of memory for". */
  charge(bytes: number, what: string): void {
    const refusal = this.refusal(bytes, what);
    if (refusal) throw refusal;
    this.add(bytes);
  }

  /** The error to give, if there is no room. It is counted. */
  refusal(bytes: number, what: string): OutOfMemory | undefined {
    const shortage = this.shortage(bytes);
    if (!shortage) return undefined;
    this.budget.refusals[shortage] += 1;
    return new OutOfMemory(shortage, what, this, bytes);
  }

  shortage(bytes: number): Shortage | undefined {
    const held = this.held + bytes;
    if (held > this.limit) return 'tenant';
    const { size, used } = this.budget;
    const mustStayFree = held <= SMALL_ACCOUNT ? 0 : Math.max(held / HELD_PER_FREE_BYTE, size * RESERVE);
    return size - used - bytes < mustStayFree ? 'process' : undefined;
  }

  /** For what is held already, and so cannot be refused. */
  add(bytes: number): void {
    this.held += bytes;
    this.budget.used += bytes;
  }

  release(bytes: number): void {
    this.add(-bytes);
  }
}

/** The bytes that one process may hold for all its clients together. */
export class MemoryBudget {
  used = 0;
  readonly refusals: Record<Shortage, number> = { tenant: 0, process: 0 };
  readonly accounts = { tenant: new Map<string, MemoryAccount>(), login: new Map<string, MemoryAccount>() };

  constructor(readonly size: number) {}

  /** An account outlasts a reload, and takes the latest limit. */
  account(owner: MemoryAccount['owner'], name: string, limit: number): MemoryAccount {
    const account = this.accounts[owner].get(name) ?? new MemoryAccount(this, owner);
    this.accounts[owner].set(name, account);
    account.limit = limit;
    return account;
  }
}
