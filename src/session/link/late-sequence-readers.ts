/** How many inserts a login makes without asking afterwards before it is taken never to ask. */
const BENEFIT_OF_THE_DOUBT = 50;

/** Learns which logins ask for `lastval` in a transaction after the one that inserted, as PHP's PDO does. */
export class LateSequenceReaders {
  readonly #credit = new Map<string, number>();

  saw(login: string): void {
    this.#credit.set(login, Number.POSITIVE_INFINITY);
  }

  /** Called after each insert. */
  mayAskNext(login: string): boolean {
    const credit = this.#credit.get(login) ?? BENEFIT_OF_THE_DOUBT;
    if (credit > 0) this.#credit.set(login, credit - 1);
    return credit > 0;
  }
}
