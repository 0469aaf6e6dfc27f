import type { ColumnRef, Node } from '@pgsql/types';
import { someNode } from '../../sql/ast.js';
import { storedColumns } from '../unseen/unseen.js';
import { type FromItem, isFiltered, type Place } from './place.js';
import { columnAt, meaningsOf, outwards, type Path } from './resolve.js';

// Which tables' rows can reach an expression that may fail, before their filter has run. It follows each column from
// the conditions that use it, down through subqueries and views, as Postgres does when it merges them into one query.

/** How soon an expression that may fail could run, if it is in a condition. */
export const Danger = { none: 0, beforeLateFilter: 1, beforeAnyFilter: 2 } as const;
export type Danger = (typeof Danger)[keyof typeof Danger];

export const worse = (one: Danger, other: Danger): Danger => (other > one ? other : one);

export interface Reference {
  readonly path: Path;
  readonly place: Place;
}

/** What a column of a subquery is computed from. */
export interface Origin {
  /** Of that subquery. Those nested more deeply hand on only filtered rows. */
  readonly depth: number;
  readonly references: readonly Reference[];
  /** It is NULL when its inputs are, so it can wait until after an outer join. */
  readonly isStrict: boolean;
}

/** Of the column at this index, or of all. */
export type Origins = (index: number | undefined) => readonly Origin[];

/** `nullable` is the far side of an outer join, where Postgres computes a column that is not strict at the scan. */
type Need = 'none' | 'nullable' | 'tested';

/** For each `FromItem.rows`. */
type Dangers = Map<unknown, Danger>;

export class Exposure {
  readonly references: Reference[] = [];
  /** Some expression that could quote its input may run before a filter. */
  mayQuote = false;
  /** The same for one that can fail at all, such as arithmetic. */
  mayCompute = false;

  #floor: Danger = Danger.none;
  readonly #raised = new Map<FromItem, Need>();
  readonly #nullable = new Set<FromItem>();
  readonly #tests: ((trace: Trace) => void)[] = [];
  /** Where each of the client's references, and those that stand in for it, are in `references`. */
  readonly #extents = new Map<ColumnRef, readonly [number, number]>();
  #whole: Trace | undefined;

  /** Whether a `numeric` from a row could be cast to a float unasked, before a filter. Call it after the walk. */
  get mayMeetDecimals(): boolean {
    const isNoDecimal = ({ path, place }: Reference) => {
      const type = columnAt(path, place)?.baseType;
      return type?.schema === 'pg_catalog' && !type.name.endsWith('numeric');
    };
    const isHarmless = (reference: Reference) => isFiltered(reference.place) || isNoDecimal(reference);
    return this.mayCompute || this.#tests.length > 0 || !this.references.every(isHarmless);
  }

  /** `resolve` may walk a view's expression in the reference's stead. */
  record(node: ColumnRef, reference: Reference, resolve: () => void): void {
    const first = this.references.push(reference) - 1;
    resolve();
    this.#extents.set(node, [first, this.references.length]);
  }

  /** Gives the references that `visit` meets. */
  gather(visit: () => void): Reference[] {
    const first = this.references.length;
    visit();
    return this.references.slice(first);
  }

  /** Code that the text does not show may run in any comparison. */
  distrustAll(): void {
    this.mayQuote = true;
    this.#floor = Danger.beforeLateFilter;
  }

  /** This column, or all, is compared in a condition that does not name it. */
  test(item: Pick<FromItem, 'columns' | 'origins'>, column: string | undefined): void {
    this.#tests.push((trace) => trace.column({ name: undefined, ...item }, column, this.#floor, 'tested'));
  }

  /** Whichever of the item's columns the query uses, it has at least this need of. */
  raise(item: FromItem, need: 'nullable' | 'tested'): void {
    if (need === 'nullable') this.#nullable.add(item);
    if (this.#raised.get(item) === need || this.#raised.get(item) === 'tested') return;
    this.#raised.set(item, need);
    for (const side of item.sides ?? []) this.raise(side, need);
  }

  /** What only a fence can keep from the rows. Call it after the walk. */
  dangerTo(rows: unknown): Danger {
    return this.#traceAll().dangers.get(rows) ?? Danger.none;
  }

  /** The rest: it is in the WHERE of the table's own query, which can repeat the table's filter. */
  dangerInWhere(rows: unknown): Danger {
    return this.#traceAll().inWhere.get(rows) ?? Danger.none;
  }

  /** Both, from these references alone. */
  dangersFrom(references: readonly Reference[]): (rows: unknown) => Danger {
    const { dangers, inWhere } = this.#trace(references);
    return (rows) => worse(dangers.get(rows) ?? Danger.none, inWhere.get(rows) ?? Danger.none);
  }

  referencesIn(expression: Node): Reference[] {
    const found: Reference[][] = [];
    someNode(expression, (node) => {
      const extent = 'ColumnRef' in node ? this.#extents.get(node.ColumnRef) : undefined;
      if (extent) found.push(this.references.slice(...extent));
      return false;
    });
    return found.flat();
  }

  #traceAll(): Trace {
    if (!this.#whole) {
      this.#whole = this.#trace(this.references);
      for (const test of this.#tests) test(this.#whole);
    }
    return this.#whole;
  }

  #trace(references: readonly Reference[]): Trace {
    // A row that an outer join has made up would not pass the filter.
    const canWait = (item: FromItem) => this.#floor === Danger.none && !this.#nullable.has(item);
    const trace = new Trace(this.#raised, canWait);
    for (const reference of references) trace.reference(reference, Infinity, this.#floor, 'none');
    return trace;
  }
}

class Trace {
  readonly dangers: Dangers = new Map();
  readonly inWhere: Dangers = new Map();
  readonly #followed = new Map<FromItem, Set<string>>();
  readonly #raised: ReadonlyMap<FromItem, Need>;
  readonly #canWait: (item: FromItem) => boolean;

  constructor(raised: ReadonlyMap<FromItem, Need>, canWait: (item: FromItem) => boolean) {
    this.#raised = raised;
    this.#canWait = canWait;
  }

  reference({ path, place }: Reference, depth: number, given: Danger, need: Need): void {
    for (const { item, column, at } of meaningsOf(path, place)) {
      if (at.level.query.depth > depth) continue;
      let danger = given;
      for (const each of outwards(place)) {
        danger = worse(danger, each.danger);
        if (each === at) break;
      }
      const here = at.use === 'condition' ? 'tested' : at.use === 'column' ? need : 'none';
      this.column(item, column, danger, here, at.inWhere);
    }
  }

  column(item: FromItem, column: string | undefined, danger: Danger, given: Need, inWhere = false): void {
    const need = given === 'tested' ? given : (this.#raised.get(item) ?? given);
    const key = `${danger} ${need} ${inWhere} ${column === undefined ? '' : `.${column}`}`;
    const followed = this.#followed.get(item) ?? new Set();
    if (followed.has(key)) return;
    this.#followed.set(item, followed.add(key));

    const { names, complete } = item.columns();
    const index = column !== undefined && complete && names.includes(column) ? names.indexOf(column) : undefined;
    if (item.rows !== undefined && given === 'tested') {
      const computed = storedColumns(item).some((each, at) => each.isVirtual && (index ?? at) === at);
      const own = computed ? Danger.beforeLateFilter : Danger.none;
      const dangers = inWhere && this.#canWait(item) ? this.inWhere : this.dangers;
      dangers.set(item.rows, worse(dangers.get(item.rows) ?? Danger.none, worse(danger, own)));
    }
    // A join's alias hides the names that a filter needs.
    const seesSides = inWhere && item.name === undefined;
    for (const side of item.sides ?? []) {
      const { names: own, complete: isKnown } = side.columns();
      if (column === undefined || item.renamesColumns) this.column(side, undefined, danger, given, seesSides);
      else if (own.includes(column) || own.includes(undefined) || !isKnown)
        this.column(side, column, danger, given, seesSides);
    }
    for (const { depth, references, isStrict } of item.origins?.(index) ?? []) {
      const inside = need === 'nullable' && !isStrict ? 'tested' : need;
      // That a column is computed early does not bring forward what the query around it does with it.
      const carried = inside === given ? danger : Danger.none;
      for (const reference of references) this.reference(reference, depth, carried, inside);
    }
  }
}
