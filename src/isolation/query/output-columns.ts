import type { JoinExpr, Node, ResTarget } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import { isStar, stringsOf, unwrap } from '../../sql/ast.js';
import { isUncatalogued } from '../names/pending.js';
import type { Level } from './level.js';

/** What is known of a query's or FROM item's columns. A name that is listed is certainly there. */
export interface Columns {
  /** Undefined for a column whose name is not known. */
  readonly names: readonly (string | undefined)[];
  /** Whether these are all of them, in order. */
  readonly complete: boolean;
}

/** Few statements need to know, so the work is put off. */
export type LazyColumns = () => Columns;

export const UNKNOWN_COLUMNS: Columns = { names: [], complete: false };

/** Postgres's limit for a select list. Without it, nested stars would double the work at each level. */
const MAX_COLUMNS = 1664;

export function lazily(compute: () => Columns): LazyColumns {
  let columns: Columns | undefined;
  return () => {
    if (!columns) {
      // A recursive query asks for its own columns.
      columns = UNKNOWN_COLUMNS;
      columns = compute();
    }
    return columns;
  };
}

export const exactly = (names: Columns['names']): Columns => ({ names, complete: true });

export const relationColumns = (relation: Relation, columns = relation.columns): LazyColumns =>
  lazily(() => (isUncatalogued(relation) ? UNKNOWN_COLUMNS : exactly(columns.map(({ name }) => name))));

export function concatenated(parts: readonly Columns[]): Columns {
  if (parts.reduce((count, { names }) => count + names.length, 0) > MAX_COLUMNS) return UNKNOWN_COLUMNS;
  return { names: parts.flatMap(({ names }) => names), complete: parts.every(({ complete }) => complete) };
}

/** Applies an alias's column list. */
export function renamed(columns: LazyColumns, aliases: readonly Node[] | undefined): LazyColumns {
  if (!aliases) return columns;
  return lazily(() => {
    const { names, complete } = columns();
    return { names: [...stringsOf(aliases), ...(complete ? names.slice(aliases.length) : [])], complete };
  });
}

export function joinColumns(join: JoinExpr, left: Columns, right: Columns): Columns {
  const both = concatenated([left, right]);
  if (!both.complete || (join.isNatural && both.names.includes(undefined))) return { ...both, complete: false };
  const onRight = new Set(right.names);
  const merged = new Set(join.isNatural ? left.names.filter((name) => onRight.has(name)) : stringsOf(join.usingClause));
  const names = [...merged, ...both.names.filter((name) => !merged.has(name))];
  return { names, complete: names.length === both.names.length - merged.size };
}

/** Of a select list, or of RETURNING. */
export const listColumns = (targets: readonly ResTarget[], level: Level): LazyColumns =>
  lazily(() => concatenated(targets.map((target) => targetColumns(target, level))));

const stars = new WeakMap<Level, Columns>();

/** The columns that one item of a select list makes. */
export function targetColumns({ name, val }: ResTarget, level: Level): Columns {
  if (!isStar(val)) return exactly([name ?? implicitName(val)]);
  const fields = unwrap(val, 'ColumnRef')?.fields;
  if (!fields) return UNKNOWN_COLUMNS;
  if (fields.length === 1) {
    const star = stars.get(level) ?? concatenated(level.roots.map((item) => item.columns()));
    stars.set(level, star);
    return star;
  }
  const [item, ...others] = level.named(unwrap(fields.at(-2), 'String')?.sval ?? '');
  return item && others.length === 0 && fields.length === 2 ? item.columns() : UNKNOWN_COLUMNS;
}

/** The name that Postgres gives an unnamed column, in the plain cases. */
export function implicitName(value: Node | undefined): string | undefined {
  const cast = unwrap(value, 'TypeCast');
  if (cast) return implicitName(cast.arg);
  const path =
    unwrap(value, 'ColumnRef')?.fields ??
    unwrap(value, 'FuncCall')?.funcname ??
    unwrap(value, 'A_Indirection')?.indirection;
  return unwrap(path?.at(-1), 'String')?.sval;
}
