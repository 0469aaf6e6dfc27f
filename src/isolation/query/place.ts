import type { Relation } from '../../catalog/catalog.js';
import type { Splicer, Sql } from '../../sql/splicer.js';
import type { Draft } from '../draft.js';
import type { Columns, LazyColumns } from './output-columns.js';

/** Where a node stands: in which text, and with which names in scope. */
export interface Place {
  readonly draft: Draft;
  readonly text: Splicer;
  readonly level: Level | undefined;
  readonly ctes: CteScope | undefined;
  /** Postgres may evaluate an expression here before a filter, on another tenant's row. */
  readonly early: boolean;
  /** The views whose definitions hold this text, outermost first. Absent in the client's own. */
  readonly views?: readonly Relation[];
  /** Some item in scope has a stand-in. */
  readonly seesStandIn?: boolean;
  /** The text is a role's condition, whose names must not reach the query around it. */
  readonly isClosed?: boolean;
  /** Told of each column reference. */
  readonly onReference?: (path: readonly (string | undefined)[], place: Place) => void;
}

export interface CteScope {
  readonly byName: ReadonlyMap<string, LazyColumns>;
  /** Those that insert into a table. */
  readonly inserts: ReadonlyMap<string, Inserted>;
  readonly outer: CteScope | undefined;
}

export interface Inserted {
  readonly relation: Relation;
  /** The name under which each of the table's columns is returned as it is. */
  readonly columns: ReadonlyMap<string, string>;
}

/** Called when a query locks a table's rows. It refuses, or narrows the table's filter. */
export type Lock = (isExclusive: boolean) => void;

/** One query's FROM list. */
export interface Level {
  /** Every item so far that a qualified name could mean, those inside joins included. */
  readonly byName: Map<string, FromItem[]>;
  /** The items whose columns need no qualifier. */
  readonly roots: FromItem[];
  readonly outer: Level | undefined;
  /** Some item has a name that is not known, as `FROM CAST(…)` does. */
  hasUnnamedItem?: true;
  /** What `*` stands for, once it has been worked out. */
  star?: Columns;
}

export interface FromItem {
  readonly name: string | undefined;
  readonly columns: LazyColumns;
  /** Present when the item is a table, which has system columns. */
  readonly table?: {
    /** The SQL that qualifies its columns. */
    readonly qualifier: string;
    /** Its guard has put it inside a join, where system columns need the qualifier. */
    readonly joined: boolean;
  };
  /** For each table whose rows FOR UPDATE on this item would lock. */
  readonly locks?: readonly Lock[];
  /** Present for a table that its guard may turn into a subquery, which is known after the walk. */
  readonly guarded?: { readonly relation: Relation; readonly isEnclosed: () => boolean };
  /** The two sides of a join. */
  readonly sides?: readonly FromItem[];
  readonly standIn?: StandIn;
}

/** A row that the rewritten text does not name as the client did: a view's, or one with hidden columns. */
export interface StandIn {
  readonly names: readonly string[];
  /** The table's columns, which the rewritten text brings into scope. */
  readonly beneath: readonly string[];
  /** The type of the whole row, if it is to keep one. */
  readonly rowType?: string;
  /** The SQL for one of its columns. Undefined if it has no such column. */
  readonly column: (name: string, place: Place) => Sql | undefined;
}

export const newLevel = (outer: Level | undefined): Level => ({ byName: new Map(), roots: [], outer });

export function nameItem(item: FromItem, level: Level, draft: Draft): FromItem {
  if (item.name === undefined) return item;
  draft.itemNames.add(item.name);
  if (!level.byName.get(item.name)?.push(item)) level.byName.set(item.name, [item]);
  return item;
}

/** Whether `name.column` is a column, whichever of the items in scope Postgres takes `name` for. */
export function isProvablyColumn(name: string, column: string, { level }: Place): boolean {
  let found = false;
  for (let current = level; current; current = current.outer) {
    if (current.hasUnnamedItem) return false;
    for (const item of current.byName.get(name) ?? []) {
      if (!item.columns().names.includes(column)) return false;
      found = true;
    }
  }
  return found;
}

export const positionOf = (node: { readonly location?: number }, { text }: Place): number | undefined =>
  text.source.position(node.location);
