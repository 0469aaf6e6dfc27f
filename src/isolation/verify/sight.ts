import type { JoinExpr, Node, SelectStmt } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import { stringsOf, unwrap, unwrapAll } from '../../sql/ast.js';
import type { Scope } from '../scope.js';
import { pathOf } from './forms.js';
import { relationNamed } from './requirements.js';

/** The names that could mean a row, and those of its columns that must not be read. */
interface Names {
  readonly rows: readonly (string | undefined)[];
  readonly columns: readonly (string | null | undefined)[];
}

/** Looks for any way in which a part of a statement could read a column of one table. */
export class Sight {
  constructor(
    private readonly relation: Relation,
    private readonly unseen: readonly string[],
    private readonly scope: Scope,
    private readonly guards: ReadonlySet<object>,
  ) {}

  /** `parts` belong to the query that has the table in scope, under the names `rows`. */
  reaches(parts: readonly unknown[], rows: Names['rows']): boolean {
    return parts.some((part) => this.search(part, { rows, columns: this.unseen }, true));
  }

  private search(value: unknown, names: Names, isOwnQuery: boolean): boolean {
    if (typeof value !== 'object' || value === null || this.guards.has(value)) return false;
    const node = value as Node;
    if ('ColumnRef' in node) return this.isSeen(pathOf(node), names, isOwnQuery);
    if (this.picksVisibleField(node)) return false;
    if ('JoinExpr' in node && !isOwnQuery) {
      const { larg, rarg, quals } = node.JoinExpr;
      const inside = without(names, this.provided([larg, rarg]));
      return this.search([larg, rarg], names, false) || this.search(quals, inside, false);
    }
    if (!('limitOption' in value)) return Object.values(value).some((child) => this.search(child, names, isOwnQuery));
    const { fromClause = [], withClause, ...clauses } = value as SelectStmt;
    return (
      this.search([fromClause, withClause], names, false) ||
      this.search(Object.values(clauses), without(names, this.provided(fromClause)), false)
    );
  }

  private isSeen(path: readonly (string | null)[], { rows, columns }: Names, isOwnQuery: boolean): boolean {
    const [column = null, table] = path.toReversed();
    const isColumn = this.relation.columns.some(({ name }) => name === column);
    if (!table) return column === null ? isOwnQuery : columns.includes(column) || (!isColumn && rows.includes(column));
    if (!rows.includes(table)) return false;
    // `t.f` can be the call `f(t)`.
    const isCall = (name: string) =>
      [...this.scope.catalog.schemas.values()].some(({ routines }) => routines.has(name));
    return column === null || this.unseen.includes(column) || (!isColumn && isCall(column));
  }

  /** `(COALESCE(t.*)).name`. */
  private picksVisibleField(node: Node): boolean {
    const { arg, indirection } = unwrap(node, 'A_Indirection') ?? {};
    const [row, other] = unwrap(arg, 'CoalesceExpr')?.args ?? [];
    const field = unwrap(indirection?.[0], 'String')?.sval ?? '';
    const isVisible = !this.unseen.includes(field) && this.relation.columns.some(({ name }) => name === field);
    return isVisible && !other && pathOf(row).at(-1) === null;
  }

  /** The names that these FROM items certainly bring into scope. */
  private provided(items: readonly (Node | undefined)[]): Names {
    const each = items.map((item): Names => {
      const table = unwrap(unwrap(item, 'RangeTableSample')?.relation ?? item, 'RangeVar');
      const { alias } = table ?? (Object.values(item ?? {})[0] as JoinExpr | undefined) ?? {};
      const { rows, columns } = table
        ? { rows: [table.relname], columns: relationNamed(table, this.scope)?.columns.map(({ name }) => name) ?? [] }
        : this.providedInside(item);
      return { rows: alias ? [alias.aliasname] : rows, columns: alias?.colnames ? stringsOf(alias.colnames) : columns };
    });
    return { rows: each.flatMap(({ rows }) => rows), columns: each.flatMap(({ columns }) => columns) };
  }

  private providedInside(item: Node | undefined): Names {
    const join = unwrap(item, 'JoinExpr');
    if (join) return this.provided([join.larg, join.rarg]);
    const { targetList, fromClause = [] } = unwrap(unwrap(item, 'RangeSubselect')?.subquery, 'SelectStmt') ?? {};
    const columns = unwrapAll(targetList, 'ResTarget').flatMap(({ name, val }) => {
      const path = pathOf(val);
      if (path.length === 1 && path[0] === null) return this.provided(fromClause).columns;
      return [name ?? path.at(-1) ?? unwrap(unwrap(val, 'A_Indirection')?.indirection?.at(-1), 'String')?.sval];
    });
    return { rows: [], columns };
  }
}

const without = (names: Names, inner: Names): Names => ({
  rows: names.rows.filter((name) => !inner.rows.includes(name)),
  columns: names.columns.filter((name) => !inner.columns.includes(name)),
});
