/** A refusal as the client was told it. It stays in memory, for the console. */
export interface RecentRefusal {
  /** ISO 8601. */
  readonly time: string;
  readonly login: string;
  readonly tenant: string | undefined;
  readonly code: string;
  readonly reason: string;
  readonly message: string;
  readonly detail: string | undefined;
  readonly hint: string | undefined;
}

export const REFUSALS_KEPT = 100;
const LONGEST_TEXT = 500;

const shorten = (text: string) => (text.length > LONGEST_TEXT ? `${[...text.slice(0, LONGEST_TEXT)].join('')}…` : text);

export class RecentRefusals {
  readonly #refusals: RecentRefusal[] = [];

  add(refusal: Omit<RecentRefusal, 'time'>): void {
    const { message, detail } = refusal;
    this.#refusals.unshift({
      ...refusal,
      time: new Date().toISOString(),
      message: shorten(message),
      detail: detail && shorten(detail),
    });
    this.#refusals.length = Math.min(this.#refusals.length, REFUSALS_KEPT);
  }

  /** The newest first. */
  list(): readonly RecentRefusal[] {
    return this.#refusals;
  }
}
