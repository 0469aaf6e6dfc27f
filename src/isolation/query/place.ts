import type { RangeVar, ResTarget } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import type { Splicer, Sql } from '../../sql/splicer.js';
import type { Draft } from '../draft.js';
import type { Unseen } from '../unseen/unseen.js';
import { Danger, type Origins } from './exposure.js';
import type { Level } from './level.js';
import type { LazyColumns } from './output-columns.js';
import type { Path } from './resolve.js';

/** Where a node stands: in which text, and with which names in scope. */
export interface Place {
  readonly draft: Draft;
  readonly text: Splicer;
  readonly level: Level | undefined;
  readonly ctes: CteScope | undefined;
  /** Postgres may evaluate an expression here before a filter, on another tenant's row. */
  readonly early: boolean;
  readonly use: Use;
  /** Of the expressions around it, within its own query. */
  readonly danger: Danger;
  /** It is in the WHERE of a SELECT. */
  readonly inWhere?: boolean;
  /** The views whose definitions hold this text, outermost first. Absent in the client's own. */
  readonly views?: readonly Relation[];
  /** The item of a select list or of RETURNING that holds it, if that is a star or a call. */
  readonly target?: ResTarget;
  /** Some item in scope `isAbsent`. */
  readonly lacksRow?: boolean;
  /** Some item in scope has a stand-in. */
  readonly seesStandIn?: boolean;
  /** The text is a role's condition, whose names must not reach the query around it. */
  readonly isClosed?: boolean;
  /** Told of each column reference. */
  readonly onReference?: (path: Path, place: Place) => void;
}

/**
 * What becomes of a value, within its own query. A subquery's `column` runs wherever the query around it needs it.
 * A `key`, by which rows are sorted, grouped or summed up, is computed before a filter only in rare plans.
 */
export type Use = 'condition' | 'column' | 'key' | 'result';

export const AS_CONDITION = { early: true, use: 'condition' } as const;
export const AS_RESULT = { early: false, use: 'result' } as const;

/** Whether, in every plan, an expression here meets only rows that have passed their filters. */
export const isFiltered = ({ early, use }: Place): boolean => !early && use === 'result';

/** Where a text begins that sees no other's names. */
export const startOf = (draft: Draft, text: Splicer): Place => ({
  draft,
  text,
  level: undefined,
  ctes: undefined,
  ...AS_RESULT,
  danger: Danger.none,
});

export interface Cte {
  readonly columns: LazyColumns;
  readonly origins: Origins;
  /** It is a write with no RETURNING of the client's. */
  readonly returnsNothing?: boolean;
}

export interface CteScope {
  readonly byName: ReadonlyMap<string, Cte>;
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

export interface FromItem {
  readonly name: string | undefined;
  /** It has a name that the proxy cannot work out, as `FROM CAST(…)` does. */
  readonly hasUnknownName?: boolean;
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
  readonly source?: ItemSource;
  /** Stands for the filtered table that it reads, in `Exposure`. */
  readonly rows?: unknown;
  /** The filter that a part of its query's WHERE with this danger has to repeat, if any. Ask after the walk. */
  readonly awaited?: (danger: Danger) => Sql | undefined;
  /** Present for a subquery, a view, a WITH query or a function. */
  readonly origins?: Origins;
  /** The two sides of a join. */
  readonly sides?: readonly FromItem[];
  readonly renamesColumns?: boolean;
  /** For a NATURAL join, or one with USING: the columns that it merges, and the sides that supply their values. */
  readonly merged?: { readonly has: (name: string) => boolean; readonly sides: readonly FromItem[] };
  /** What `USING (…) AS name` names. */
  readonly usingAlias?: FromItem;
  readonly standIn?: StandIn;
  readonly unseen?: Unseen | undefined;
  /** It is `old` where the write inserts, or `new` where it deletes. */
  readonly isAbsent?: boolean;
}

/** The relation that an item names. */
export interface ItemSource {
  readonly table: RangeVar;
  readonly relation: Relation;
  /** Present if the rewritten text may have a subquery in its place, which is known after the walk. */
  readonly isSubquery?: () => boolean;
}

/** A row that the rewritten text does not name as the client did: a view's, or one with hidden columns. */
export interface StandIn {
  readonly names: readonly string[];
  /** The table's columns, which the rewritten text brings into scope. */
  readonly beneath: readonly string[];
  /** The type of the whole row, if it is to keep one. */
  readonly rowType?: string;
  /** For `old` and `new`: the condition that there is such a row. */
  readonly exists?: string;
  /** The SQL for one of its columns. Undefined if it has no such column. */
  readonly column: (name: string, place: Place) => Sql | undefined;
}

export function nameItem(item: FromItem, draft: Draft): FromItem {
  if (item.name !== undefined) draft.itemNames.add(item.name);
  return item;
}

export const positionOf = (node: { readonly location?: number }, { text }: Place): number | undefined =>
  text.source.position(node.location);
