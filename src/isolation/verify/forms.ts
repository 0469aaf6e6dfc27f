import type { Node, RangeVar, TypeName } from '@pgsql/types';
import type { Column } from '../../catalog/catalog.js';
import { isStar, stringsOf, unwrap } from '../../sql/ast.js';
import { FOREIGN_ROW_MARKER } from '../foreign-row.js';

const same = (a: readonly unknown[], b: readonly unknown[]) =>
  a.length === b.length && a.every((item, index) => item === b[index]);

const pathOf = (node: Node | undefined) =>
  (unwrap(node, 'ColumnRef')?.fields ?? []).map((field) => unwrap(field, 'String')?.sval ?? null);

/** Recognises the few shapes that are known to confine one tenant column. */
export class Forms {
  constructor(
    readonly column: Column,
    /** Where the tenant's id stands in the text. No constant of the client's can be at such a place. */
    private readonly holes: ReadonlySet<number>,
  ) {}

  /** Whether a condition holds only for rows of `table` that are the tenant's. */
  filters(condition: Node | undefined, table: RangeVar): boolean {
    const conjunction = unwrap(condition, 'BoolExpr');
    if (conjunction?.boolop === 'AND_EXPR') return conjunction.args?.some((part) => this.filters(part, table)) ?? false;
    const { kind, name, lexpr, rexpr } = unwrap(condition, 'A_Expr') ?? {};
    const operator = stringsOf(name);
    const isEquality = ['pg_catalog', this.column.baseType.schema].some((schema) => same(operator, [schema, '=']));
    return kind === 'AEXPR_OP' && isEquality && this.isHole(rexpr) && this.isColumnOf(lexpr, table);
  }

  /** Whether nothing else in the condition runs until the filter has passed. */
  filtersFirst(condition: Node | undefined, table: RangeVar): boolean {
    if (unwrap(condition, 'A_Expr')) return this.filters(condition, table);
    const choice = twoWayChoice(condition);
    const otherwise = unwrap(choice?.otherwise, 'A_Const')?.boolval;
    return (
      otherwise !== undefined &&
      !otherwise.boolval &&
      !!unwrap(choice?.test, 'A_Expr') &&
      this.filters(choice?.test, table)
    );
  }

  /** Whether a value can only be the tenant's id, or fail. */
  isTenantId(value: Node | undefined): boolean {
    const [first, second, third] = unwrap(value, 'CoalesceExpr')?.args ?? [];
    if (first) return this.isHole(first) && this.castOperand(second) !== undefined && !third;
    const choice = twoWayChoice(value);
    return choice ? this.fails(choice.otherwise) && this.isHole(choice.result) : this.isHole(value);
  }

  /** Whether a value is the tenant's id for a row of `table` that has it already, and fails for any other. */
  keepsTenant(value: Node | undefined, table: RangeVar): boolean {
    const choice = twoWayChoice(value);
    return (
      !!choice && this.filters(choice.test, table) && this.isTenantId(choice.result) && this.fails(choice.otherwise)
    );
  }

  /** Whether, in a list of values for these columns, the tenant column is there and gets only the tenant's id. */
  fills(columns: readonly (string | undefined)[], values: readonly (Node | undefined)[]): boolean {
    const last = columns.lastIndexOf(this.column.name);
    if (last < 0 || values.slice(0, last).some(isStar)) return false;
    return columns.every((name, index) => name !== this.column.name || this.isTenantId(values[index]));
  }

  private fails(node: Node | undefined): boolean {
    const { funcname, args = [] } = unwrap(this.castOperand(node), 'FuncCall') ?? {};
    const settings = args.map((argument) => unwrap(argument, 'A_Const')?.sval?.sval);
    return same(stringsOf(funcname), ['pg_catalog', 'current_setting']) && same(settings, [FOREIGN_ROW_MARKER]);
  }

  private isHole(node: Node | undefined): boolean {
    const constant = unwrap(this.castOperand(node), 'A_Const');
    return constant !== undefined && this.holes.has(constant.location ?? 0);
  }

  /** What is inside a cast to the column's type. */
  private castOperand(node: Node | undefined): Node | undefined {
    const cast = unwrap(node, 'TypeCast');
    return cast?.typeName && this.isColumnType(cast.typeName) ? cast.arg : undefined;
  }

  private isColumnType({ names, typmods, arrayBounds }: TypeName): boolean {
    const { schema, name } = this.column.baseType;
    return !typmods && !arrayBounds && same(stringsOf(names), [schema, name === 'varchar' ? 'text' : name]);
  }

  private isColumnOf(node: Node | undefined, { alias, schemaname, relname }: RangeVar): boolean {
    const qualifier = alias ? [alias.aliasname] : [schemaname, relname];
    const { arg, indirection } = unwrap(node, 'A_Indirection') ?? {};
    if (!arg) {
      return (
        !stringsOf(alias?.colnames).includes(this.column.name) && same(pathOf(node), [...qualifier, this.column.name])
      );
    }
    const [row, other] = unwrap(arg, 'CoalesceExpr')?.args ?? [];
    const fields = (indirection ?? []).map((field) => unwrap(field, 'String')?.sval);
    return !other && same(pathOf(row), [...qualifier, null]) && same(fields, [this.column.name]);
  }
}

function twoWayChoice(node: Node | undefined) {
  const { arg, args = [], defresult } = unwrap(node, 'CaseExpr') ?? {};
  const branch = args.length === 1 && !arg ? unwrap(args[0], 'CaseWhen') : undefined;
  return branch && { test: branch.expr, result: branch.result, otherwise: defresult };
}
