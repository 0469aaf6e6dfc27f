/** Thrown before the work is done. The message gives the cause. */
export class TooCostly extends Error {}

/** What reading a client's SQL may cost. SQL of the operator's own, such as a migration, is read without one. */
export interface Allowance {
  /** The most that a text may nest, by `nestingOf`. */
  readonly depth: number;
  /** Is told of memory before it is taken, garbage included. It may throw `TooCostly`. */
  spend(bytes: number): void;
}

/** The limits that hold whatever the memory. The parser's own stack, of 32 MB, is several times what this depth needs. */
export const MOST = { depth: 8000, tokens: 5_000_000, parsedTokens: 1_000_000, edits: 500_000, packedComments: 100 };

let current: Allowance | undefined;

/** `work` must not be asynchronous. */
export function within<Result>(allowance: Allowance, work: () => Result): Result {
  const outer = current;
  current = allowance;
  try {
    return work();
  } finally {
    current = outer;
  }
}

/** Holds all that this thread reads from now on to an allowance. */
export function allowOnly(allowance: Allowance): void {
  current = allowance;
}

/** An allowance of so many bytes in all, until a moment by `performance.now`. */
export class FixedAllowance implements Allowance {
  #left: number;

  constructor(
    bytes: number,
    readonly depth: number,
    readonly deadline?: number,
  ) {
    this.#left = bytes;
  }

  spend(bytes: number): void {
    this.#left -= bytes;
    if (this.#left < 0) throw new TooCostly('It needs too much memory to be read here.');
    if (this.deadline !== undefined && performance.now() > this.deadline)
      throw new TooCostly('It takes too long to be read here.');
  }
}

export const spend = (bytes: number): void => current?.spend(bytes);

/** For work that takes time and no memory: lets the allowance stop it. */
export const checkTime = (): void => spend(0);

export function checkCount(count: number, most: number, what: string): void {
  if (current && count > most) throw new TooCostly(`It has more than ${most.toLocaleString('en')} ${what}.`);
}

export const checkDepth = (measure: () => number): void =>
  current && checkCount(measure(), current.depth, 'levels of nesting');
