import type { DeleteStmt, JoinExpr, MergeStmt, Node, RangeVar, SelectStmt } from '@pgsql/types';
import { unwrap, unwrapAll } from '../../sql/ast.js';

/** Where a table stands. */
export interface Home {
  readonly query: object;
  readonly joins: readonly JoinExpr[];
}

/** Records, from the top of the tree down, which query each table belongs to, and whether it locks the rows. */
export class FromLists {
  readonly homes = new Map<RangeVar, Home>();
  readonly locked = new Set<RangeVar>();

  note(query: object): void {
    const { fromClause, lockingClause, sourceRelation, usingClause, relation } = query as SelectStmt &
      MergeStmt &
      DeleteStmt;
    const items = fromClause ?? (relation && (usingClause ?? [sourceRelation])) ?? [];
    for (const item of items) this.place(item, { query, joins: [] });
    for (const { lockedRels } of unwrapAll(lockingClause, 'LockingClause')) {
      const names = lockedRels && unwrapAll(lockedRels, 'RangeVar').map(({ relname }) => relname);
      for (const item of items) this.lock(item, names);
    }
  }

  private place(item: Node | undefined, home: Home): void {
    const [table, join] = [tableOf(item), unwrap(item, 'JoinExpr')];
    if (table) this.homes.set(table, home);
    if (join) for (const side of [join.larg, join.rarg]) this.place(side, { ...home, joins: [...home.joins, join] });
  }

  private lock(item: Node | undefined, names: readonly (string | undefined)[] | undefined): void {
    const [table, join, inner] = [tableOf(item), unwrap(item, 'JoinExpr'), unwrap(item, 'RangeSubselect')];
    if (join) for (const side of [join.larg, join.rarg]) this.lock(side, names);
    if (names && !names.includes((table ?? inner)?.alias?.aliasname ?? table?.relname)) return;
    if (table) this.locked.add(table);
    for (const below of unwrap(inner?.subquery, 'SelectStmt')?.fromClause ?? []) this.lock(below, undefined);
  }
}

const tableOf = (item: Node | undefined) => unwrap(unwrap(item, 'RangeTableSample')?.relation ?? item, 'RangeVar');
