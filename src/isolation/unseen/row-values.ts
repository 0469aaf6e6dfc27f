import type { A_Indirection, FuncCall, Node, RowExpr, TypeCast } from '@pgsql/types';
import type { Column, Relation, Routine } from '../../catalog/catalog.js';
import {
  firstLocation,
  isStar,
  type NodeKind,
  required,
  someNode,
  stringsOf,
  unwrap,
  unwrapAll,
} from '../../sql/ast.js';
import { callExtent, castExtent, listItems } from '../../sql/extents.js';
import { quoteIdentifier } from '../../sql/quote.js';
import { type Span, spanOf } from '../../sql/tokens.js';
import { findRoutines } from '../functions/routines.js';
import { seenColumns, unseenColumn } from '../guards/seen-columns.js';
import { noteRelation } from '../names/relations.js';
import { findType, typeByOid } from '../names/types.js';
import { implicitName } from '../query/output-columns.js';
import { type Place, positionOf } from '../query/place.js';
import { refuse, unsupported } from '../refused.js';
import { nullFor } from '../roles/hidden-columns.js';
import { lookUpSchema } from '../scope.js';
import { narrowing, widening } from './conversions.js';

// A table's row type has the tenant column. So a value keeps that type only on its way to something that needs it,
// such as a function's parameter. Everywhere else it is a record of the other columns.

export interface RowType {
  readonly relation: Relation;
  readonly unseen: Column;
  readonly isArray: boolean;
}

/** An expression that has such a type as the client wrote it. */
export interface RowValue extends RowType {
  /** What takes it needs: a `record`, its `fields` by name, or its very `type`. Known only once the walk is over. */
  need: 'record' | 'fields' | 'type';
  /** Its fields, if an alias may have renamed them. */
  readonly names?: readonly (string | undefined)[];
  /** The values that it passes on. */
  readonly parts?: readonly RowValue[];
}

const fieldsOf = (node: Node): { location?: number } => required(Object.values(node)[0]);

const values = new WeakMap<object, RowValue>();

export function noteRowValue(node: object, value: Omit<RowValue, 'need'>): RowValue {
  const noted: RowValue = { ...value, need: 'record' };
  values.set(node, noted);
  return noted;
}

export const rowValueOf = (node: Node | undefined): RowValue | undefined => node && values.get(fieldsOf(node));

export function need(value: RowValue, what: 'fields' | 'type'): void {
  value.need = what;
  for (const part of value.parts ?? []) need(part, 'type');
}

const isNull = (node: Node | undefined) => unwrap(node, 'A_Const')?.isnull === true;

function passOn(node: object, parts: readonly (Node | undefined)[], isArray?: boolean): void {
  const given = parts.flatMap((part) => rowValueOf(part) ?? []);
  const [first] = given;
  if (!first || parts.some((part) => !rowValueOf(part) && !isNull(part))) return;
  noteRowValue(node, {
    relation: first.relation,
    unseen: first.unseen,
    isArray: isArray ?? first.isArray,
    parts: given,
  });
}

/** Call it for each node of an expression, after those that it holds. */
export function followRows(kind: NodeKind, fields: object, place: Place): void {
  const node = { [kind]: fields } as Node;
  if ('FuncCall' in node) followCall(node.FuncCall, place);
  else if ('TypeCast' in node) followCast(node.TypeCast, place);
  else if ('A_Indirection' in node) followSteps(node.A_Indirection, place);
  else if ('CoalesceExpr' in node) passOn(fields, node.CoalesceExpr.args ?? []);
  else if ('A_ArrayExpr' in node) passOn(fields, node.A_ArrayExpr.elements ?? [], true);
  else if ('CaseExpr' in node) {
    const { args, defresult } = node.CaseExpr;
    passOn(fields, [...unwrapAll(args, 'CaseWhen').map(({ result }) => result), ...(defresult ? [defresult] : [])]);
  } else if ('SubLink' in node) {
    const { subLinkType, subselect } = node.SubLink;
    const { val } = unwrap(unwrap(subselect, 'SelectStmt')?.targetList?.[0], 'ResTarget') ?? {};
    if (subLinkType === 'EXPR_SUBLINK') passOn(fields, [val]);
    else if (subLinkType === 'ARRAY_SUBLINK') passOn(fields, [val], true);
  }
}

function rowTypeOf(oid: number | undefined, { draft: { scope } }: Place): RowType | undefined {
  const named = typeByOid(oid ?? 0, scope);
  const type = named?.kind === 'array' ? typeByOid(named.holds[0] ?? 0, scope) : named;
  const relation = type?.kind === 'composite' ? lookUpSchema(type.schema, scope)?.relations.get(type.name) : undefined;
  const unseen = relation && unseenColumn(relation, scope);
  return unseen && { relation, unseen, isArray: type !== named };
}

/** The row type that all of a name's overloads have in one place. */
function agreedType(oids: readonly (number | undefined)[], place: Place): RowType | undefined {
  return new Set(oids).size === 1 ? rowTypeOf(oids[0], place) : undefined;
}

const nameOf = (parts: readonly Node[] | undefined, { views }: Place) => {
  const [name = '', schema] = stringsOf(parts).reverse();
  return { schema, name, position: undefined, inView: views !== undefined };
};

/** Built-ins that give their first argument's type, or its element's or array's. */
const PASSING = new Map<string, boolean | undefined>([
  ['array_agg', true],
  ['unnest', false],
  ...['lag', 'lead', 'first_value', 'last_value', 'nth_value', 'any_value'].map((name) => [name, undefined] as const),
]);
const FILLING = /^(jsonb?_)?populate_record(set)?$/;

function followCall(call: FuncCall, place: Place): void {
  const { args = [] } = call;
  const written = nameOf(call.funcname, place);
  const routines = findRoutines(written, args.length, place.draft.scope);
  const first = rowValueOf(args[0]);
  const extent = () => callExtent(place.text.tokens, call);
  args.forEach((argument, index) => {
    const { arg = argument, name } = unwrap(argument, 'NamedArgExpr') ?? {};
    const value = rowValueOf(arg);
    if (value && takesRow(routines, name === undefined ? index : undefined, value, place)) need(value, 'type');
    const wanted =
      name === undefined &&
      !value &&
      agreedType(
        routines.map((each) => each.argumentTypes[index]),
        place,
      );
    if (wanted) widen(arg, required(extent().arguments[index]), wanted, place);
  });
  const isBuiltIn = routines.every(({ builtIn, extension }) => builtIn || extension !== undefined);
  if (isBuiltIn && PASSING.has(written.name)) passOn(call, args.slice(0, 1), PASSING.get(written.name));
  const fills = isBuiltIn && FILLING.test(written.name);
  if (first && (fills || written.name === 'pg_typeof')) need(first, 'type');
  const made = fills
    ? first
    : agreedType(
        routines.map(({ returnType }) => returnType),
        place,
      );
  if (made) narrowUnlessNeeded({ FuncCall: call }, () => extent().whole, made, routines, place);
}

/** Whether one of these has a parameter of the value's type: at this index, or at any. */
export const takesRow = (routines: readonly Routine[], index: number | undefined, value: RowType, place: Place) =>
  routines.some(({ argumentTypes }) =>
    argumentTypes.some((oid, at) => (index ?? at) === at && rowTypeOf(oid, place)?.relation === value.relation),
  );

function followCast(cast: TypeCast, place: Place): void {
  const { names, arrayBounds } = required(cast.typeName);
  const named = rowTypeOf(findType(nameOf(names, place), place.draft.scope)?.oid, place);
  if (!named) return;
  const type = { ...named, isArray: named.isArray || arrayBounds !== undefined };
  const { whole, operand } = castExtent(place.text.tokens, cast) ?? refuseForm(cast, type, place);
  const value = rowValueOf(cast.arg);
  if (value?.relation === type.relation) need(value, 'type');
  else widen(required(cast.arg), operand, type, place);
  narrowUnlessNeeded({ TypeCast: cast }, () => whole, type, [], place);
}

export function refuseForm(node: { location?: number }, { relation }: RowType, place: Place): never {
  unsupported(`the proxy cannot keep the tenant column out of this use of type "${relation.name}"`, {
    detail: '`hide_tenant_column` is on, and the type has that column.',
    hint: 'Put the value in FROM by itself, or name its fields.',
    position: positionOf(node, place),
  });
}

/** Gives a value that the client built the field that its type has in addition. */
function widen(node: Node, span: Span, type: RowType, place: Place): void {
  if (place.views || isNull(node)) return;
  relyOn(type, place);
  const row = unwrap(node, 'RowExpr');
  const elements = unwrap(node, 'A_ArrayExpr');
  const { text } = place;
  if (row && !type.isArray && !row.args?.some(isStar)) addField(row, type, place);
  else if (elements && type.isArray) {
    const spans = listItems(text.tokens, text.tokens.seek(text.tokens.at(elements.location), '['));
    elements.elements?.forEach((element, index) => {
      const value = rowValueOf(element);
      if (value) need(value, 'type');
      else widen(element, required(spans[index]), { ...type, isArray: false }, place);
    });
  } else place.draft.afterWalk(() => text.wrap(span, ...widening(type)));
}

function addField({ location }: RowExpr, { relation, unseen }: RowType, { text }: Place): void {
  const opening = text.tokens.seek(text.tokens.at(location), '(');
  const index = relation.columns.indexOf(unseen);
  const items = listItems(text.tokens, opening);
  const [before, field] = [items[index - 1], nullFor(relation, unseen.name)];
  // With too few, Postgres complains as it would have.
  if (index === 0) text.append(spanOf(opening), items.length > 0 ? `${field}, ` : field);
  else if (before) text.append(spanOf(opening, before.last), `, ${field}`);
}

/** The plan lists the type's columns, so it holds only while they stay. */
function relyOn({ relation }: RowType, { draft }: Place): void {
  noteRelation(relation, draft);
  draft.reach.usesWholeRows = draft.reach.makesRecords = true;
}

function narrowUnlessNeeded(node: Node, span: () => Span, type: RowType, routines: readonly Routine[], place: Place) {
  const { relation, unseen, isArray } = type;
  const fields = fieldsOf(node);
  const value = noteRowValue(fields, { relation, unseen, isArray });
  relyOn(type, place);
  place.draft.afterWalk(() => {
    if (value.need !== 'record') return;
    // It moves into a subquery, where these would count other rows, or run once for all.
    const isOfQuery = (each: Node) =>
      'SubLink' in each ? 'skip' : 'FuncCall' in each && (each.FuncCall.over !== undefined || !!each.FuncCall.agg_star);
    const runsOnce = routines.some(({ volatile }) => volatile) && !someNode(node, (each) => 'ColumnRef' in each);
    if (someNode(node, isOfQuery) || (runsOnce && place.level?.roots.length)) refuseForm(fields, type, place);
    const name = implicitName(node) ?? (unwrap(unwrap(node, 'TypeCast')?.arg, 'RowExpr') ? 'row' : relation.name);
    const isSet = routines.some(({ returnsSet }) => returnsSet);
    const { text, target } = place;
    text.wrap(span(), ...narrowing(type, name, isSet));
    if (isSet && target?.val && fieldsOf(target.val) === fields && !target.name)
      text.append(span(), ` AS ${quoteIdentifier(name)}`);
  });
}

/** Subscripts, and then a field, a star or a call. */
function followSteps(node: A_Indirection, place: Place): void {
  const { arg, indirection = [] } = node;
  const value = rowValueOf(arg);
  if (!value) return;
  const step = indirection.find((each) => !('A_Indices' in each));
  if (!step) {
    passOn(
      node,
      [arg],
      indirection.some((each) => unwrap(each, 'A_Indices')?.is_slice === true),
    );
    return;
  }
  const { scope } = place.draft;
  const names = value.names ?? seenColumns(value.relation, scope).map(({ name }) => name);
  const name = unwrap(step, 'String')?.sval;
  if (name === undefined) spellOutFields(required(arg), names, place);
  if (name === undefined || names.includes(name) || (place.views && name === value.unseen.name)) need(value, 'fields');
  else if (takesRow(findRoutines({ schema: undefined, name, position: undefined }, 1, scope), 0, value, place)) {
    need(value, 'type');
  } else if (name === value.unseen.name && !value.names) {
    refuse('syntax', '42703', `column "${name}" not found in data type ${value.relation.name}`);
  } else if (name === value.unseen.name) {
    const item = stringsOf(unwrap(arg, 'ColumnRef')?.fields?.filter((field) => 'String' in field)).at(-1);
    refuse('syntax', '42703', `column ${item}.${name} does not exist`);
  }
}

/** Postgres too computes the value of `(value).*` once for each field. */
function spellOutFields(arg: Node, names: readonly (string | undefined)[], { text, draft }: Place): void {
  const { tokens } = text;
  draft.hasStar = true;
  for (let first = tokens.at(firstLocation(arg)); first >= 0; first -= 1) {
    let last = tokens.partner(first);
    while (tokens.is(last + 1, '[')) last = tokens.partner(last + 1);
    if (!tokens.is(first, '(') || !tokens.is(last + 1, '.') || !tokens.is(last + 2, '*')) continue;
    const again = text.excerpt(spanOf(first, last));
    const fields = names.map((name, index) => [index ? [', ', again] : '', `.${quoteIdentifier(required(name))}`]);
    text.replace(spanOf(last + 1, last + 2), fields);
    return;
  }
}
