import type { NodeKind, NodeOf } from '../../sql/ast.js';
import { namesTime } from '../constants.js';
import { visitCall } from '../functions/calls.js';
import { checkFieldCalls } from '../functions/field-calls.js';
import { checkNewerSyntax } from '../functions/newer-syntax.js';
import { checkCase, checkOperation, checkSortOperator, checkSubLink } from '../functions/operators.js';
import { checkSchemaOf, checkTypeName } from '../functions/type-names.js';
import { disguiseKeyword } from '../system/as-public.js';
import { visitColumnRef } from './column-refs.js';
import type { Place } from './place.js';
import { visitSelect, visitSubLink } from './select.js';

export interface NodeRule<Fields> {
  /** The fields whose node comes without a wrapper, and its kind. */
  readonly typed?: { readonly [Field in keyof Fields & string]?: NodeKind };
  /** Takes the place of walking the fields. */
  visit?(node: Fields, place: Place): void;
  /** Runs after the fields are walked. */
  check?(node: Fields, place: Place): void;
}

/** Safe if what it holds is safe. */
const PLAIN = {};

/** Older servers read this syntax as a call of a function with this name. */
const since = (version: number, name: string) => (_: unknown, place: Place) => checkNewerSyntax(name, version, place);

/** Every kind of node that may stand in an expression. Any other is refused. FROM items are in `from.ts`. */
const RULES: { readonly [Kind in NodeKind]?: NodeRule<NodeOf<Kind>> } = {
  SelectStmt: { visit: (select, place) => visitSelect(select, place, 'inner') },
  SubLink: { visit: (link, place) => visitSubLink(link, place), check: (link, place) => checkSubLink(link, place) },

  A_Const: {
    visit(constant, { draft }) {
      draft.freezesTime ||= namesTime(constant);
    },
  },
  ParamRef: {
    visit({ number = 0 }, { draft }) {
      draft.parameters = Math.max(draft.parameters, number);
    },
  },
  ColumnRef: { visit: (reference, place) => visitColumnRef(reference, place) },
  A_Indirection: { check: (node, place) => checkFieldCalls(node, place) },
  FuncCall: { visit: (call, place) => visitCall(call, place) },
  A_Expr: { check: (operation, place) => checkOperation(operation, place) },
  CaseExpr: { check: (node, place) => checkCase(node, place) },
  SortBy: { check: (sort, place) => checkSortOperator(sort, place) },
  TypeCast: { typed: { typeName: 'TypeName' } },
  TypeName: { check: (name, place) => checkTypeName(name, place) },
  CollateClause: { check: ({ collname, location }, place) => checkSchemaOf(collname, location, place) },
  RowExpr: {
    check(_, { draft }) {
      draft.reach.makesRecords = true;
    },
  },
  IndexElem: {
    check({ collation, opclass }, place) {
      for (const name of [collation, opclass]) checkSchemaOf(name, -1, place);
    },
  },

  A_ArrayExpr: PLAIN,
  A_Indices: PLAIN,
  A_Star: PLAIN,
  BoolExpr: PLAIN,
  BooleanTest: PLAIN,
  CaseWhen: PLAIN,
  CoalesceExpr: PLAIN,
  GroupingFunc: PLAIN,
  GroupingSet: PLAIN,
  Integer: PLAIN,
  List: PLAIN,
  MinMaxExpr: PLAIN,
  NamedArgExpr: PLAIN,
  NullTest: PLAIN,
  ResTarget: PLAIN,
  SetToDefault: PLAIN,
  SQLValueFunction: { check: (keyword, place) => disguiseKeyword(keyword, place) },
  String: PLAIN,
  WindowDef: PLAIN,
  InferClause: PLAIN,
  CTECycleClause: PLAIN,
  Alias: PLAIN,
  ColumnDef: { typed: { typeName: 'TypeName', collClause: 'CollateClause' } },
  MergeSupportFunc: { check: since(17, 'merge_action') },

  XmlExpr: PLAIN,
  XmlSerialize: { typed: { typeName: 'TypeName' } },
  RangeTableFunc: { typed: { alias: 'Alias' } },
  RangeTableFuncCol: { typed: { typeName: 'TypeName' } },

  JsonFormat: PLAIN,
  JsonBehavior: PLAIN,
  JsonTablePathSpec: PLAIN,
  JsonArgument: { typed: { val: 'JsonValueExpr' } },
  JsonIsPredicate: { typed: { format: 'JsonFormat' } },
  JsonKeyValue: { typed: { value: 'JsonValueExpr' } },
  JsonOutput: { typed: { typeName: 'TypeName', returning: 'JsonReturning' } },
  JsonReturning: { typed: { format: 'JsonFormat' } },
  JsonValueExpr: { typed: { format: 'JsonFormat' } },
  JsonAggConstructor: { typed: { output: 'JsonOutput', over: 'WindowDef' } },
  JsonArrayAgg: {
    typed: { constructor: 'JsonAggConstructor' as const, arg: 'JsonValueExpr' },
    check: since(16, 'json_arrayagg'),
  },
  JsonObjectAgg: {
    typed: { constructor: 'JsonAggConstructor' as const, arg: 'JsonKeyValue' },
    check: since(16, 'json_objectagg'),
  },
  JsonArrayConstructor: { typed: { output: 'JsonOutput' }, check: since(16, 'json_array') },
  JsonArrayQueryConstructor: { typed: { output: 'JsonOutput', format: 'JsonFormat' }, check: since(16, 'json_array') },
  JsonObjectConstructor: { typed: { output: 'JsonOutput' }, check: since(16, 'json_object') },
  JsonParseExpr: { typed: { expr: 'JsonValueExpr', output: 'JsonOutput' }, check: since(17, 'json') },
  JsonScalarExpr: { typed: { output: 'JsonOutput' }, check: since(17, 'json_scalar') },
  JsonSerializeExpr: { typed: { expr: 'JsonValueExpr', output: 'JsonOutput' }, check: since(17, 'json_serialize') },
  JsonFuncExpr: {
    typed: { context_item: 'JsonValueExpr', output: 'JsonOutput', on_empty: 'JsonBehavior', on_error: 'JsonBehavior' },
    check: ({ op = 'JSON_EXISTS_OP' }, place) => checkNewerSyntax(op.replace('_OP', '').toLowerCase(), 17, place),
  },
  JsonTable: {
    typed: { context_item: 'JsonValueExpr', pathspec: 'JsonTablePathSpec', on_error: 'JsonBehavior', alias: 'Alias' },
    check: since(17, 'json_table'),
  },
  JsonTableColumn: {
    typed: {
      typeName: 'TypeName',
      pathspec: 'JsonTablePathSpec',
      format: 'JsonFormat',
      on_empty: 'JsonBehavior',
      on_error: 'JsonBehavior',
    },
  },
};

export function nodeRule(kind: NodeKind): NodeRule<object> | undefined {
  return Object.hasOwn(RULES, kind) ? (RULES[kind] as NodeRule<object>) : undefined;
}
