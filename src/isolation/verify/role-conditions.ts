import type { Node, RangeVar } from '@pgsql/types';
import { stringsOf, unwrap } from '../../sql/ast.js';
import { isColumnOf, pathOf } from './forms.js';

const POSITIONS = /location$|list_(start|end)$/;

/** Compares a part of a role's `where`, as the operator wrote it, with a part of the rewritten text. */
export class Likeness {
  /** The table's columns that it was seen to read. */
  readonly columns = new Set<string>();
  readonly #table: RangeVar;
  readonly #isAttribute: (parameter: number, location: number) => boolean;

  constructor(table: RangeVar, isAttribute: (parameter: number, location: number) => boolean) {
    this.#table = table;
    this.#isAttribute = isAttribute;
  }

  holds(written: unknown, found: unknown, isNested = false): boolean {
    if (typeof written !== 'object' || written === null) return written === found;
    if (typeof found !== 'object' || found === null) return false;
    const [node, other] = [written as Node, found as Node];
    if ('ColumnRef' in node) return this.#sameColumn(node, other, isNested);
    if ('RangeVar' in node) return sameTable(node.RangeVar, other);
    if ('ParamRef' in node) {
      const hole = unwrap(unwrap(other, 'TypeCast')?.arg ?? other, 'A_Const');
      return hole !== undefined && this.#isAttribute(node.ParamRef.number ?? 0, hole.location ?? 0);
    }
    const [left, right] = [written, found] as [Record<string, Node[]>, Record<string, Node[]>];
    return [...new Set([...Object.keys(left), ...Object.keys(right)])].every((field) => {
      if (POSITIONS.test(field)) return true;
      // The rewrite may have spelt out a function's or a type's schema.
      if (field === 'funcname' || field === 'names')
        return stringsOf(left[field]).at(-1) === stringsOf(right[field]).at(-1);
      return this.holds(left[field], right[field], isNested || field === 'subselect');
    });
  }

  #sameColumn(written: Node, found: Node, isNested: boolean): boolean {
    const name = pathOf(written).at(-1);
    if (name && isColumnOf(found, this.#table, name)) {
      this.columns.add(name);
      return true;
    }
    return isNested && pathOf(written).slice(-2).join('\0') === pathOf(found).slice(-2).join('\0');
  }
}

/** Its guard is proved where every other table's is. */
function sameTable({ relname, alias, inh }: RangeVar, found: Node | undefined): boolean {
  const name = alias?.aliasname ?? relname;
  const join = unwrap(found, 'JoinExpr');
  if (join) return sameTable({ relname, alias, inh } as RangeVar, join.larg);
  const table = unwrap(found, 'RangeVar');
  if (!table) return unwrap(found, 'RangeSubselect')?.alias?.aliasname === name;
  return table.relname === relname && table.inh === inh && (table.alias?.aliasname ?? table.relname) === name;
}
