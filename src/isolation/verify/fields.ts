import type { JoinExpr, Node, RangeVar } from '@pgsql/types';
import { isStar, stringsOf, unwrap } from '../../sql/ast.js';

/** One column of a table, a join or a query. */
export interface Field {
  /** Undefined if it could have any name. */
  readonly name: string | undefined;
  /** What its value comes from: other fields, expressions, or types by their oids. */
  readonly sources: readonly (Field | Node | number)[];
  /** It stands for several columns, or for a part of its source, so its type is not simply theirs. */
  readonly isVague?: boolean;
  readonly stored?: Stored;
}

export interface Stored {
  readonly table: RangeVar;
  readonly column: string;
  /** It is read through `excluded`. */
  readonly isProposed: boolean;
}

/** `rest` stands for any number of further columns. With one, the order is not known either. */
export interface Fields {
  readonly known: readonly Field[];
  readonly rest?: Field | undefined;
}

/** Postgres's limit for a select list. It keeps nested stars from doubling the work at each level. */
const MOST_FIELDS = 1664;

const vague = (sources: Field['sources'], name?: string): Field => ({ name, sources, isVague: true });

export const anyFields = (sources: Field['sources']): Fields => ({ known: [], rest: vague(sources) });

export const allOf = ({ known, rest }: Fields): readonly Field[] => (rest ? [...known, rest] : known);

/** The fields that could have this name, and whether one certainly has. */
export function fieldsNamed(name: string | undefined, fields: Fields) {
  const certain = fields.known.filter((field) => name !== undefined && field.name === name);
  if (certain.length > 0) return { fields: certain, isCertain: true };
  return { fields: allOf(fields).filter((field) => name === undefined || field.name === undefined), isCertain: false };
}

export function sideBySide(parts: readonly Fields[]): Fields {
  const known = parts.flatMap((part) => part.known);
  const rests = parts.flatMap(({ rest }) => rest ?? []);
  if (known.length > MOST_FIELDS) return anyFields([...new Set(known), ...rests]);
  return { known, rest: rests.length > 0 ? vague(rests) : undefined };
}

export function withNames(fields: Fields, list: readonly Node[] | undefined): Fields {
  if (!list) return fields;
  const names = stringsOf(list);
  if (fields.rest) {
    const rest = vague(allOf(fields));
    return { known: names.map((name) => vague([rest], name)), rest };
  }
  return { known: fields.known.map((field, index) => ({ ...field, name: names[index] ?? field.name })) };
}

/** The columns of a set operation, which are named as its first query's are. */
export function stacked([first = anyFields([]), ...others]: readonly Fields[]): Fields {
  const isAligned = !first.rest && others.every(({ rest }) => !rest);
  const any = vague(others.flatMap(allOf));
  const below = (at: number) => (isAligned ? others.flatMap(({ known }) => known[at] ?? []) : [any]);
  const known = first.known.map((field, at) => vague([field, ...below(at)], field.name));
  return { known, rest: first.rest && vague([first.rest, any]) };
}

/** The columns of a join, and those that its USING or NATURAL could compare. */
export function joined({ isNatural, usingClause }: JoinExpr, left: Fields, right: Fields) {
  const namesOf = (fields: Fields) => allOf(fields).map(({ name }) => name);
  const candidates = isNatural ? new Set([...namesOf(left), ...namesOf(right)]) : stringsOf(usingClause);
  const compared: [Field, Field][] = [];
  const merged: Field[] = [];
  let isInDoubt = false;
  for (const name of candidates) {
    const [first, second] = [left, right].map((side) =>
      name === undefined ? allOf(side).filter((field) => field.name === undefined) : fieldsNamed(name, side).fields,
    );
    if (!first?.length || !second?.length) continue;
    const pair: [Field, Field] = [oneOf(first), oneOf(second)];
    compared.push(pair);
    if (isNatural && [...first, ...second].some((field) => field.name === undefined)) isInDoubt = true;
    else merged.push(vague(pair, name));
  }
  const both = sideBySide([left, right]);
  const others = both.known.filter(({ name }) => !merged.some((field) => field.name === name));
  isInDoubt ||= others.length !== both.known.length - 2 * merged.length;
  const fields = { known: [...merged, ...others], rest: both.rest ?? (isInDoubt ? vague([]) : undefined) };
  return { fields, merged, compared };
}

const oneOf = (fields: readonly Field[]): Field => (fields.length === 1 && fields[0]) || vague(fields);

/** What Postgres calls a column that is given no name. Undefined where that is not plain. */
export function figuredName(value: Node | undefined): string | undefined {
  if (!value || isStar(value)) return undefined;
  if ('ColumnRef' in value) return stringsOf(value.ColumnRef.fields).at(-1);
  if ('FuncCall' in value) return stringsOf(value.FuncCall.funcname).at(-1);
  if ('CoalesceExpr' in value) return 'coalesce';
  if ('A_Expr' in value) return value.A_Expr.kind === 'AEXPR_NULLIF' ? 'nullif' : NAMELESS;
  if ('A_Const' in value || 'ParamRef' in value || 'BoolExpr' in value || 'NullTest' in value) return NAMELESS;
  if ('CollateClause' in value) return figuredName(value.CollateClause.arg);
  if ('A_Indirection' in value) {
    const { arg, indirection } = value.A_Indirection;
    return (
      unwrap(
        indirection?.findLast((step) => 'String' in step),
        'String',
      )?.sval ?? figuredName(arg)
    );
  }
  if ('TypeCast' in value) {
    let inner = value.TypeCast.arg;
    while (inner && 'TypeCast' in inner) inner = inner.TypeCast.arg;
    if (unwrap(inner, 'A_Const')) return stringsOf(value.TypeCast.typeName?.names).at(-1);
    const name = unwrap(inner, 'CollateClause') ? undefined : figuredName(inner);
    return name === NAMELESS ? undefined : name;
  }
  const first = soleTarget(value);
  return first && (first.name ?? figuredName(first.val));
}

const NAMELESS = '?column?';

/** The column of a scalar subquery. */
export function soleTarget(value: Node | undefined) {
  const { subLinkType, subselect } = unwrap(value, 'SubLink') ?? {};
  const targets = subLinkType === 'EXPR_SUBLINK' ? unwrap(subselect, 'SelectStmt')?.targetList : undefined;
  return targets?.length === 1 ? unwrap(targets[0], 'ResTarget') : undefined;
}
