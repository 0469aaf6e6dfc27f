import type { Node, RangeVar, SelectStmt, TypeName } from '@pgsql/types';
import type { Column } from '../../catalog/catalog.js';
import { isStar, stringsOf, unwrap } from '../../sql/ast.js';
import { FOREIGN_ROW_MARKER, TAKEN_KEY_MARKER } from '../foreign-row.js';
import { pathOf, qualifiedBy } from './references.js';
import type { Evidence } from './row-conditions.js';

const same = (a: readonly unknown[], b: readonly unknown[]) =>
  a.length === b.length && a.every((item, index) => item === b[index]);

export { pathOf };

/** Recognises the few shapes that are known to confine one tenant column. */
export class Forms {
  /** No constant of the client's can stand where a hole does. */
  readonly #evidence: Pick<Evidence, 'tenantHoles' | 'guards'>;

  constructor(
    readonly column: Column,
    evidence: Pick<Evidence, 'tenantHoles' | 'guards'>,
  ) {
    this.#evidence = evidence;
  }

  /** Whether a condition holds only for rows of `table` that are the tenant's. */
  filters(condition: Node | undefined, table: RangeVar): boolean {
    const conjunction = unwrap(condition, 'BoolExpr');
    if (conjunction?.boolop === 'AND_EXPR') return conjunction.args?.some((part) => this.filters(part, table)) ?? false;
    const { kind, name, lexpr, rexpr } = unwrap(condition, 'A_Expr') ?? {};
    const operator = stringsOf(name);
    const isEquality = ['pg_catalog', this.column.baseType.schema].some((schema) => same(operator, [schema, '=']));
    return kind === 'AEXPR_OP' && isEquality && this.#isHole(rexpr) && isColumnOf(lexpr, table, this.column.name);
  }

  /** Whether nothing else in the condition runs until the filter has passed. */
  filtersFirst(condition: Node | undefined, table: RangeVar): boolean {
    const test = testedFirst(condition);
    const isGuard = (part: Node) => this.#evidence.guards.has(part) || this.filters(part, table);
    return this.filters(test, table) && conjuncts(test).every(isGuard);
  }

  /** Whether a value can only be the tenant's id, or fail. */
  isTenantId(value: Node | undefined): boolean {
    const [first, second, third] = unwrap(value, 'CoalesceExpr')?.args ?? [];
    if (first) return this.#isHole(first) && this.#castOperand(second) !== undefined && !third;
    const choice = twoWayChoice(value);
    return choice
      ? this.#isHole(choice.result) && (this.#fails(choice.otherwise) || this.#isHole(choice.otherwise))
      : this.#isHole(value);
  }

  /** Whether a value is the tenant's id for a row of `table` that has it already, and fails for any other. */
  keepsTenant(value: Node | undefined, table: RangeVar): boolean {
    const choice = twoWayChoice(value);
    return (
      !!choice && this.filters(choice.test, table) && this.isTenantId(choice.result) && this.#fails(choice.otherwise)
    );
  }

  /**
   * Whether, in a list of values for these columns, the tenant column is there and gets only the tenant's id.
   * It may keep the value that it has in `filtered`.
   */
  fills(columns: readonly (string | undefined)[], values: readonly (Node | undefined)[], filtered?: RangeVar): boolean {
    const last = columns.lastIndexOf(this.column.name);
    if (last < 0 || values.slice(0, last).some(isStar)) return false;
    const isKept = (value: Node | undefined) => !!filtered && isColumnOf(value, filtered, this.column.name);
    return columns.every((name, at) => name !== this.column.name || this.isTenantId(values[at]) || isKept(values[at]));
  }

  #fails(node: Node | undefined): boolean {
    return isFailure(this.#castOperand(node));
  }

  #isHole(node: Node | undefined): boolean {
    const constant = unwrap(this.#castOperand(node), 'A_Const');
    return constant !== undefined && this.#evidence.tenantHoles.has(constant.location ?? 0);
  }

  /** What is inside a cast to the column's type. */
  #castOperand(node: Node | undefined): Node | undefined {
    const cast = unwrap(node, 'TypeCast');
    return cast?.typeName && this.#isColumnType(cast.typeName) ? cast.arg : undefined;
  }

  #isColumnType({ names, typmods, arrayBounds }: TypeName): boolean {
    const { schema, name } = this.column.baseType;
    return !typmods && !arrayBounds && same(stringsOf(names), [schema, name === 'varchar' ? 'text' : name]);
  }
}

/** Whether it is this column of this very FROM item, and not of a namesake that stands nearer. */
export function isColumnOf(node: Node | undefined, table: RangeVar, column: string): boolean {
  const { alias, schemaname, relname } = table;
  const qualifier = alias ? [alias.aliasname] : [schemaname, relname];
  const names = (reference: Node | undefined, last: string | null) =>
    same(pathOf(reference), [...qualifier, last]) &&
    qualifiedBy(reference).some((item) => (alias ? item.alias === alias : item.table === table));
  const { arg, indirection } = unwrap(node, 'A_Indirection') ?? {};
  if (!arg) return !stringsOf(alias?.colnames).includes(column) && names(node, column);
  const [row, other] = unwrap(arg, 'CoalesceExpr')?.args ?? [];
  const fields = (indirection ?? []).map((field) => unwrap(field, 'String')?.sval);
  return !other && names(row, null) && same(fields, [column]);
}

export function conjuncts(condition: Node | undefined): Node[] {
  const { boolop, args = [] } = unwrap(condition, 'BoolExpr') ?? {};
  if (boolop === 'AND_EXPR') return args.flatMap(conjuncts);
  return condition ? [condition] : [];
}

export const hasOnly = (select: SelectStmt | undefined, ...clauses: string[]): boolean =>
  !!select && Object.keys(select).every((clause) => ['op', 'limitOption', ...clauses].includes(clause));

/** The test of `CASE WHEN test THEN … ELSE false END`, even if it is made to fail, or else the whole condition. */
export function testedFirst(condition: Node | undefined): Node | undefined {
  const choice = twoWayChoice(condition);
  const otherwise = unwrap(choice?.otherwise, 'A_Const')?.boolval;
  const isFalse = otherwise !== undefined && !otherwise.boolval;
  return isFalse ? (checkedTest(choice?.test, TAKEN_KEY_MARKER) ?? choice?.test) : condition;
}

/** The test of a CASE whose result is read as a boolean, which the marker is not. */
function failingTest(node: Node | undefined, marker: string): Node | undefined {
  const { arg, typeName } = unwrap(node, 'TypeCast') ?? {};
  const choice = twoWayChoice(arg);
  const results = [choice?.result, choice?.otherwise].map((result) => unwrap(result, 'A_Const')?.sval?.sval);
  return same(stringsOf(typeName?.names), ['pg_catalog', 'bool']) && same(results, ['true', marker])
    ? choice?.test
    : undefined;
}

/** The test of a CASE that fails unless it holds. */
export function checkedTest(condition: Node | undefined, marker = FOREIGN_ROW_MARKER): Node | undefined {
  const choice = twoWayChoice(condition);
  return isFailure(unwrap(choice?.otherwise, 'TypeCast')?.arg, marker) ? choice?.test : failingTest(condition, marker);
}

function isFailure(node: Node | undefined, marker = FOREIGN_ROW_MARKER): boolean {
  const { funcname, args = [] } = unwrap(node, 'FuncCall') ?? {};
  const settings = args.map((argument) => unwrap(argument, 'A_Const')?.sval?.sval);
  return same(stringsOf(funcname), ['pg_catalog', 'current_setting']) && same(settings, [marker]);
}

export function twoWayChoice(node: Node | undefined) {
  const { arg, args = [], defresult } = unwrap(node, 'CaseExpr') ?? {};
  const branch = args.length === 1 && !arg ? unwrap(args[0], 'CaseWhen') : undefined;
  return branch && { test: branch.expr, result: branch.result, otherwise: defresult };
}
