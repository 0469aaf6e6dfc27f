/** A value for the config, with the comment that says how it was come by. */
export interface Guess<T> {
  readonly value: T;
  readonly why: string;
}

export const READ_TIMEOUT_MS = 5_000;
