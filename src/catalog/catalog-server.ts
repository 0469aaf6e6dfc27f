/** A catalog's connection, as its server sees it. */
export interface Occupant {
  /** It is to a tenant's own database. */
  readonly counts: boolean;
  readonly idle: boolean;
  /** Closes it once the jobs so far are done. */
  rest(): void;
  /** Closes it now, which fails the running job. */
  drop(): Promise<void>;
}

/** What the catalog connections to one server share: its URL, and a limit on those to tenants' own databases. */
export class CatalogServer {
  readonly #places = new Set<{ readonly occupant: Occupant }>();
  readonly #waiting: (() => void)[] = [];
  #counted = 0;
  #silent = false;
  #url: string;

  constructor(
    url: string,
    public limit = 1,
  ) {
    this.#url = url;
  }

  get url(): string {
    return this.#url;
  }

  get silent(): boolean {
    return this.#silent;
  }

  /** A tenant's connection must make way when its job is done. */
  get contended(): boolean {
    return this.#waiting.length > 0 || this.#counted > this.limit;
  }

  redirect(url: string): void {
    this.#url = url;
    for (const { occupant } of this.#places) occupant.rest();
  }

  /** While the server is silent, jobs fail at once. */
  noteSilence(silent: boolean): void {
    this.#silent = silent;
    if (silent) for (const { occupant } of this.#places) void occupant.drop();
  }

  /** Waits its turn for a place. The function that it gives frees the place. */
  async admit(occupant: Occupant): Promise<() => void> {
    if (occupant.counts) await this.#takeTurn();
    const place = { occupant };
    this.#places.add(place);
    return () => {
      if (!this.#places.delete(place) || !occupant.counts) return;
      const next = this.#counted > this.limit ? undefined : this.#waiting.shift();
      if (next) next();
      else this.#counted -= 1;
    };
  }

  async #takeTurn(): Promise<void> {
    if (this.#counted < this.limit) {
      this.#counted += 1;
      return;
    }
    [...this.#places].find(({ occupant }) => occupant.counts && occupant.idle)?.occupant.rest();
    await new Promise<void>((resolve) => this.#waiting.push(resolve));
  }
}
