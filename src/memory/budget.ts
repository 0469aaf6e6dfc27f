import { SqlError } from '../wire/sql-error.js';

/** An account must leave free one byte for every so many that it holds, so the largest is the first to be refused. */
const HELD_PER_FREE_BYTE = 4;
/** One such part of the budget is kept for small accounts, and a second goes to the others the sooner the less they hold. */
const RESERVE = 1 / 16;
const SMALL_ACCOUNT = 256 * 1024;
/** What cannot be refused may go on until an account has this many times its limit, or this part of what must stay free. */
const OVERDRAFT = 2;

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
  #shared: Map<object, { readonly bytes: number; holders: number }> | undefined;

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

  shortage(bytes: number, leeway = 1): Shortage | undefined {
    const held = this.held + bytes;
    if (held > this.limit * leeway) return 'tenant';
    const { size, used } = this.budget;
    const reserve = size * RESERVE;
    const mustStayFree =
      held <= SMALL_ACCOUNT ? 0 : Math.max(held / HELD_PER_FREE_BYTE, reserve + Math.min(4 * held, reserve));
    return size - used - bytes < mustStayFree / leeway ? 'process' : undefined;
  }

  /** For what is let through at the limit. Throws once the account is far past it. */
  checkOverdraft(bytes: number, what: string): void {
    if (this.shortage(bytes, OVERDRAFT)) throw this.refusal(bytes, what);
  }

  shares(thing: object): boolean {
    return this.#shared?.has(thing) === true;
  }

  /** Adds the bytes once, however many hold the thing, until the last calls `unshare`. */
  share(thing: object, bytes: number): void {
    this.#shared ??= new Map();
    const entry = this.#shared.get(thing) ?? { bytes, holders: 0 };
    this.#shared.set(thing, entry);
    if (entry.holders++ === 0) this.add(bytes);
  }

  unshare(thing: object): void {
    const entry = this.#shared?.get(thing);
    if (!entry || --entry.holders > 0) return;
    this.#shared?.delete(thing);
    this.release(entry.bytes);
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
  readonly #accounts = { tenant: new Map<string, MemoryAccount>(), login: new Map<string, MemoryAccount>() };

  /** For all the clients that have not logged in yet. */
  readonly newcomers = new MemoryAccount(this, 'login');

  constructor(readonly size: number) {
    this.newcomers.limit = size * RESERVE;
  }

  /** Bytes by tenant. Those of logins, and of clients that have not logged in, have no name. */
  holdings(): [tenant: string | undefined, bytes: number][] {
    const tenants = [...this.#accounts.tenant].map(([name, { held }]): [string, number] => [name, held]);
    return [...tenants, [undefined, tenants.reduce((rest, [, held]) => rest - held, this.used)]];
  }

  /** An account outlasts a reload, and takes the latest limit. */
  account(owner: MemoryAccount['owner'], name: string, limit: number): MemoryAccount {
    const account = this.#accounts[owner].get(name) ?? new MemoryAccount(this, owner);
    this.#accounts[owner].set(name, account);
    account.limit = limit;
    return account;
  }
}
