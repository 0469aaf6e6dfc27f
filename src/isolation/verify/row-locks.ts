import type { Node, RangeVar, SelectStmt } from '@pgsql/types';
import { unwrap, unwrapAll } from '../../sql/ast.js';

/** Records, from the top of the tree down, the tables whose rows a query locks. */
export class RowLocks {
  readonly locked = new Set<RangeVar>();

  note(query: object): void {
    const { fromClause: items = [], lockingClause } = query as SelectStmt;
    for (const { lockedRels } of unwrapAll(lockingClause, 'LockingClause')) {
      const names = lockedRels && unwrapAll(lockedRels, 'RangeVar').map(({ relname }) => relname);
      for (const item of items) this.#lock(item, names);
    }
  }

  #lock(item: Node | undefined, names: readonly (string | undefined)[] | undefined): void {
    const [table, join, inner] = [tableOf(item), unwrap(item, 'JoinExpr'), unwrap(item, 'RangeSubselect')];
    if (join) for (const side of [join.larg, join.rarg]) this.#lock(side, names);
    if (names && !names.includes((table ?? inner)?.alias?.aliasname ?? table?.relname)) return;
    if (table) this.locked.add(table);
    for (const below of unwrap(inner?.subquery, 'SelectStmt')?.fromClause ?? []) this.#lock(below, undefined);
  }
}

const tableOf = (item: Node | undefined) => unwrap(unwrap(item, 'RangeTableSample')?.relation ?? item, 'RangeVar');
