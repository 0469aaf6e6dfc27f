import type { A_Expr, FuncCall, Node, SelectStmt, SubLink, TypeCast } from '@pgsql/types';
import type { Routine } from '../../catalog/catalog.js';
import { type NodeKind, stringsOf, unwrap, unwrapAll } from '../../sql/ast.js';
import { readInteger, readString } from '../constants.js';
import { findRoutines } from '../functions/routines.js';
import { comparesQuietly } from '../lists/extensions.js';
import type { WrittenName } from '../names/schemas.js';
import { findType } from '../names/types.js';
import type { Place } from './place.js';
import { catalogColumn } from './resolve.js';

/**
 * What a node could do with the values of a row that it should not have met. Its children answer for themselves.
 * One that `fails-first` costs no more than a tenant column's test, so Postgres may run it even before that.
 * Whatever is not listed here `quotes`: it can fail, with the value in the message.
 */
export type Risk = 'none' | 'fails' | 'fails-first' | 'quotes';

const words = (list: string): ReadonlySet<string> => new Set(list.trim().split(/\s+/));

/** Nodes that only pass values on, or choose between them. */
const PASSIVE = words(`A_Const A_Indices BoolExpr BooleanTest CaseExpr CaseWhen CoalesceExpr CollateClause ColumnRef
  GroupingFunc GroupingSet List MinMaxExpr NullTest ParamRef ResTarget RowExpr SelectStmt SortBy String WindowDef`);

const SAFE_OPERATORS = words('= <> < <= > >= @> <@ && ? ?| ?& ^@');
const QUIET_OPERATORS = words('+ - * / %');
const PATTERN_MATCHES = words('~~ !~~ ~~* !~~*');
/** The `json` type is parsed at each step, and a fault's context quotes it. */
const JSON_STEPS = words('-> ->> #> #>>');

/** With their number of arguments, since an overload with more may fail. */
const SAFE_FUNCTIONS = words(`lower/1 upper/1 length/1 char_length/1 octet_length/1 btrim/1 ltrim/1 rtrim/1 md5/1
  left/2 right/2 strpos/2 position/2 starts_with/2 unnest/1 cardinality/1 array_length/2 jsonb_typeof/1
  count/0 count/1 min/1 max/1 sum/1 avg/1 bool_and/1 bool_or/1 row_number/0 rank/0 dense_rank/0`);
const QUIET_FUNCTIONS = words('abs/1 round/1 round/2 floor/1 ceil/1 mod/2 array_agg/1 string_agg/2');

/** For each built-in type, those to which a cast cannot fail. Any type can be cast to text. */
const WIDER: Readonly<Record<string, ReadonlySet<string>>> = {
  int2: words('int2 int4 int8 numeric float4 float8'),
  int4: words('int4 int8 numeric float4 float8'),
  int8: words('int8 numeric float4 float8'),
  timestamp: words('date time'),
  timestamptz: words('date time'),
};

export function riskOf(kind: NodeKind, node: object, place: Place): Risk {
  if (PASSIVE.has(kind)) return 'none';
  if (kind === 'A_Expr') return operationRisk(node, place);
  if (kind === 'FuncCall') return callRisk(node, place);
  if (kind === 'TypeCast') return castRisk(node, place);
  if (kind === 'SubLink') return subLinkRisk(node, place);
  // A field that could be a call is judged where it is resolved.
  return kind === 'A_Indirection' || kind === 'A_ArrayExpr' ? 'fails' : 'quotes';
}

/** Whether it is an aggregate or a window function, which is fed only the rows that have passed every condition. */
export const followsConditions = (call: FuncCall, place: Place): boolean =>
  call.over !== undefined || allOf(call, place, ({ kind }) => kind === 'aggregate');

function nameOf({ funcname }: FuncCall): WrittenName {
  const [name = '', schema] = stringsOf(funcname).reverse();
  return { schema, name, position: undefined };
}

function allOf(call: FuncCall, { draft }: Place, test: (routine: Routine) => boolean): boolean {
  const routines = findRoutines(nameOf(call), undefined, draft.scope);
  return routines.length > 0 && routines.every(test);
}

function callRisk(call: FuncCall, place: Place): Risk {
  const signature = `${stringsOf(call.funcname).at(-1)}/${call.args?.length ?? 0}`;
  const risk = SAFE_FUNCTIONS.has(signature) ? 'none' : QUIET_FUNCTIONS.has(signature) ? 'fails' : 'quotes';
  // `name(x)` can also be a cast.
  if (risk === 'quotes' || findType(nameOf(call), place.draft.scope)) return 'quotes';
  return allOf(call, place, (each) => each.builtIn || comparesQuietly(each)) ? risk : 'quotes';
}

/** Of the built-in operators. `checkReach` judges any other that the name could mean. */
function operationRisk({ kind, name, lexpr, rexpr }: A_Expr, place: Place): Risk {
  const operator = stringsOf(name).at(-1) ?? '';
  if (kind?.includes('BETWEEN') || SAFE_OPERATORS.has(operator)) return 'none';
  if (PATTERN_MATCHES.has(operator)) return patternRisk(unwrap(rexpr, 'TypeCast')?.arg ?? rexpr, place);
  if (JSON_STEPS.has(operator) && isJsonb(lexpr, place)) return 'none';
  if (operator === '@@' && builtInTypeOf(lexpr, place) === 'tsvector') return 'none';
  return QUIET_OPERATORS.has(operator) ? 'fails' : 'quotes';
}

/** A pattern that ends in its escape character fails, on a value that matches up to there. */
function patternRisk(pattern: Node | undefined, { text: { source, tokens } }: Place): Risk {
  const constant = unwrap(pattern, 'A_Const');
  if (!constant) return 'fails';
  const token = tokens.at(constant.location);
  const written = source.slice(tokens.start(token), tokens.end(token));
  // Its value is read only where that keeps no statement from sharing a plan.
  if (written.startsWith("'") && !written.includes('\\')) return 'none';
  return readString(constant)?.replaceAll('\\\\', '').endsWith('\\') ? 'fails-first' : 'none';
}

function isJsonb(node: Node | undefined, place: Place): boolean {
  const step = unwrap(node, 'A_Expr');
  const isStep = step && ['->', '#>'].includes(stringsOf(step.name).at(-1) ?? '');
  return isStep ? isJsonb(step.lexpr, place) : builtInTypeOf(node, place) === 'jsonb';
}

function builtInTypeOf(node: Node | undefined, place: Place): string | undefined {
  const type = catalogColumn(node, place)?.baseType;
  return type?.schema === 'pg_catalog' ? type.name : undefined;
}

function castRisk({ arg, typeName }: TypeCast, place: Place): Risk {
  const [name = '', schema] = stringsOf(typeName?.names).reverse();
  const type = findType({ schema, name, position: undefined }, place.draft.scope);
  if (!type?.builtIn || typeName?.arrayBounds) return 'quotes';
  if (name === 'text' || name === 'varchar') return 'none';
  const from = builtInTypeOf(arg, place);
  if (from === undefined || !Object.hasOwn(WIDER, from) || !WIDER[from]?.has(name)) return 'quotes';
  return typeName?.typmods ? 'fails' : 'none';
}

function subLinkRisk({ subLinkType, operName, subselect }: SubLink, place: Place): Risk {
  if (operName && !SAFE_OPERATORS.has(stringsOf(operName).at(-1) ?? '')) return 'quotes';
  if (subLinkType === 'ARRAY_SUBLINK') return 'fails';
  return subLinkType === 'EXPR_SUBLINK' && !givesOneRow(unwrap(subselect, 'SelectStmt'), place) ? 'fails' : 'none';
}

function givesOneRow({ targetList, groupClause, limitCount }: SelectStmt = {}, place: Place): boolean {
  const call = unwrap(unwrapAll(targetList, 'ResTarget')[0]?.val, 'FuncCall');
  if (call && !call.over && !groupClause && followsConditions(call, place)) return true;
  return readInteger(unwrap(limitCount, 'A_Const')) === 1;
}
