import type { FromItem, Place } from './place.js';

/** What all the clauses of one query share. */
interface QueryFrame {
  /** Where the query stands in the one around it. */
  readonly outside: Place | undefined;
  /** Greater for any query within it, even one in a view's own text. */
  readonly depth: number;
  /** How many aliases the rewriter has added to it. */
  aliases: number;
}

/** The items of one query that a clause can see. It never changes, so a name can be looked up after the walk. */
export class Level {
  #byName: Map<string | undefined, FromItem[]> | undefined;
  /** Those that only their name reaches, as `old` and `new`. */
  readonly #rows: readonly FromItem[];

  private constructor(
    readonly query: QueryFrame,
    /** The items whose columns need no qualifier. */
    readonly roots: readonly FromItem[],
    rows: readonly FromItem[] = [],
  ) {
    this.#rows = rows;
  }

  /** Begins a query. Without `outside`, it sees no names but its own. */
  static within(outside: Place | undefined, ...roots: FromItem[]): Level {
    return new Level({ outside, depth: outside?.draft.depth ?? 0, aliases: 0 }, roots);
  }

  with(root: FromItem): Level {
    return new Level(this.query, [...this.roots, root], this.#rows);
  }

  withRow(row: FromItem): Level {
    return new Level(this.query, this.roots, [...this.#rows, row]);
  }

  only(...roots: FromItem[]): Level {
    return new Level(this.query, roots);
  }

  /** Every item that a qualifier could mean. A join's alias hides the names inside it. */
  get names(): ReadonlyMap<string | undefined, readonly FromItem[]> {
    if (this.#byName) return this.#byName;
    const byName = new Map<string | undefined, FromItem[]>();
    const add = (item: FromItem): void => {
      if (item.name === undefined && item.sides) {
        item.sides.forEach(add);
        if (item.usingAlias) add(item.usingAlias);
      } else if ((item.name !== undefined || item.hasUnknownName) && !byName.get(item.name)?.push(item)) {
        byName.set(item.name, [item]);
      }
    };
    for (const item of [...this.roots, ...this.#rows]) add(item);
    this.#byName = byName;
    return byName;
  }

  /** With `undefined`, the items whose name the proxy cannot work out. */
  named(name: string | undefined): readonly FromItem[] {
    return this.names.get(name) ?? [];
  }
}
