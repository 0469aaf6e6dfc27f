import type { A_Expr, ColumnRef, FuncCall, Node, RangeVar, SelectStmt, TypeName } from '@pgsql/types';
import type { Operator, Relation, Routine, Type } from '../../catalog/catalog.js';
import { isStar, isUntyped, stringsOf, unwrap, unwrapAll } from '../../sql/ast.js';
import { findRoutines } from '../functions/routines.js';
import { findRelation } from '../names/relations.js';
import { schemasFor, visibleSchema } from '../names/schemas.js';
import { findType, typeByOid } from '../names/types.js';
import type { Scope } from '../scope.js';
import { nodesOf } from './passage.js';

/** The type beneath any domains. Undefined where that is in doubt. */
export type Typing = Type | 'untyped' | undefined;

export const known = (typing: Typing): Type | undefined => (typing === 'untyped' ? undefined : typing);

/** A built-in type's name. */
export const nameOf = (typing: Typing): string | undefined =>
  known(typing)?.builtIn ? known(typing)?.name : undefined;

const VALUE_FUNCTIONS: Readonly<Record<string, string>> = {
  SVFOP_CURRENT_DATE: 'date',
  SVFOP_CURRENT_TIME: 'timetz',
  SVFOP_CURRENT_TIMESTAMP: 'timestamptz',
  SVFOP_LOCALTIME: 'time',
  SVFOP_LOCALTIMESTAMP: 'timestamp',
};

const only = <T>(values: readonly T[]): T | undefined => (new Set(values).size === 1 ? values[0] : undefined);

/** Among types that Postgres brings to one, the date or time type that the others are converted to. */
export const widestTime = (types: readonly Typing[]): Typing =>
  ['timestamptz', 'timetz', 'timestamp'].flatMap((name) => types.filter((type) => nameOf(type) === name))[0];

/** Whether Postgres would take this operator without looking at another. An untyped operand gets the other's type. */
export const matchesExactly = (operator: Operator, left: Typing, right: Typing): boolean =>
  operator.left === known(left === 'untyped' ? right : left)?.oid &&
  operator.right === known(right === 'untyped' ? left : right)?.oid;

/** A FROM item. One with neither a relation nor a query has columns that are not plain. */
interface Item {
  readonly name: string | undefined;
  readonly relation?: Relation | undefined;
  readonly query?: SelectStmt | undefined;
  /** New names for the query's first columns. */
  readonly renamed?: readonly string[];
}

/** What Postgres makes of an argument that no overload takes as it is: the preferred type of its category. */
const PREFERRED: Readonly<Record<string, string>> = { varchar: 'text', date: 'timestamptz' };
const TAKES_NO_BASE_TYPE = ['anyarray', 'anyenum', 'anyrange', 'anymultirange'];

/** The tables and subqueries in a FROM item, with its joins taken apart. */
export function leavesOf(item: Node | undefined): Node[] {
  const join = unwrap(item, 'JoinExpr');
  if (join && !join.alias) return [...leavesOf(join.larg), ...leavesOf(join.rarg)];
  return item ? [item] : [];
}

/** Tells the types of a passage's expressions, where they are plain from the catalog. */
export class OperandTypes {
  readonly items: Item[] = [];
  readonly #itemsAt = new Map<Node, Item[]>();
  /** For a reference in a query's select list or WHERE, that query's FROM items, which come before all others. */
  readonly #nearest = new Map<ColumnRef, Item[]>();
  /** The queries whose columns are being worked out. None can see itself. */
  readonly #entered = new Set<SelectStmt>();
  readonly #own: Relation | undefined;

  /** `own` is the table that a role's condition is about. Without one, the passage is a view's. */
  constructor(
    root: Node,
    readonly scope: Scope,
    own?: Relation,
  ) {
    this.#own = own;
    const nodes = [...nodesOf(root)];
    if (own) this.items.push({ name: own.name, relation: own });
    const placed = new Set<Node>();
    for (const node of nodes) {
      const items = this.#readItems(node, nodes);
      this.items.push(...items);
      if (items.length > 0) this.#itemsAt.set(node, items);
      if (!('SelectStmt' in node)) continue;
      const { fromClause = [], targetList, whereClause } = node.SelectStmt;
      const from = fromClause.flatMap(leavesOf).flatMap((leaf) => this.#itemsAt.get(leaf) ?? []);
      if (own && node === root) from.push({ name: own.name, relation: own });
      for (const inner of nodesOf([targetList, whereClause]))
        if ('ColumnRef' in inner && !placed.has(inner)) this.#nearest.set(inner.ColumnRef, from);
      for (const inner of nodesOf(node)) placed.add(inner);
    }
  }

  /** A bare table name may also mean any WITH query of that name. */
  #readItems(node: Node, all: readonly Node[]): Item[] {
    const { alias } = Object.values(node)[0] as RangeVar;
    const renamed = stringsOf(alias?.colnames);
    if ('RangeSubselect' in node)
      return [{ name: alias?.aliasname, query: unwrap(node.RangeSubselect.subquery, 'SelectStmt'), renamed }];
    const isOpaque = ['RangeFunction', 'RangeTableFunc', 'JsonTable'].some((kind) => kind in node);
    if (isOpaque || ('JoinExpr' in node && alias)) return [{ name: alias?.aliasname }];
    const table = unwrap(unwrap(node, 'RangeTableSample')?.relation ?? node, 'RangeVar');
    if (!table) return [];
    const name = table.alias?.aliasname ?? table.relname;
    const relation = this.#relationOf(table);
    const items: Item[] = all
      .flatMap((each) => unwrap(each, 'CommonTableExpr') ?? [])
      .filter(({ ctename }) => !table.schemaname && ctename === table.relname)
      .map((cte) => ({ name, query: unwrap(cte.ctequery, 'SelectStmt'), renamed: stringsOf(cte.aliascolnames) }));
    if (relation || items.length === 0) items.push({ name, relation });
    return table.alias?.colnames ? [...items, { name }] : items;
  }

  get isView(): boolean {
    return !this.#own;
  }

  of(node: Node | undefined): Typing {
    if (!node) return undefined;
    if (isUntyped(node)) return 'untyped';
    if ('A_Const' in node) return this.#builtIn(node.A_Const.boolval ? 'bool' : node.A_Const.ival ? 'int4' : 'numeric');
    if ('ColumnRef' in node) return this.#ofReference(node.ColumnRef);
    if ('TypeCast' in node) return this.#named(node.TypeCast.typeName);
    if ('CollateClause' in node) return this.of(node.CollateClause.arg);
    if ('NamedArgExpr' in node) return this.of(node.NamedArgExpr.arg);
    if ('BoolExpr' in node || 'NullTest' in node || 'BooleanTest' in node) return this.#builtIn('bool');
    if ('SQLValueFunction' in node)
      return this.#builtIn(VALUE_FUNCTIONS[node.SQLValueFunction.op?.replace(/_N$/, '') ?? ''] ?? 'name');
    if ('FuncCall' in node) return this.base(only(this.routinesOf(node.FuncCall).map((each) => each.returnType)));
    if ('A_Expr' in node) return this.#ofOperation(node.A_Expr);
    if ('SubLink' in node)
      return node.SubLink.subLinkType === 'EXPR_SUBLINK' ? known(this.of(selectedBy(node))) : undefined;
    const choices = choicesOf(node)?.map((choice) => this.of(choice));
    return choices && (widestTime(choices) ?? only(choices.filter((typing) => typing !== 'untyped')));
  }

  /** The type of a column of this table or subquery: an empty list if it has none of that name. */
  inLeaf(leaf: Node, name: string): (Type | undefined)[] {
    return this.#typesAmong(this.#itemsAt.get(leaf) ?? [{ name: undefined }], name, undefined);
  }

  #typesAmong(items: readonly Item[], name: string | undefined, qualifier: string | undefined) {
    return items
      .filter((item) => qualifier === undefined || item.name === qualifier)
      .flatMap((item) => this.#typesIn(item, name));
  }

  #typesIn({ relation, query, renamed = [] }: Item, name: string | undefined): (Type | undefined)[] {
    if (relation) return relation.columns.filter((column) => column.name === name).map(({ type }) => this.base(type));
    if (!query?.targetList) return [undefined];
    if (this.#entered.has(query)) return [];
    const targets = unwrapAll(query.targetList, 'ResTarget');
    if (targets.some(({ val }) => isStar(val))) return [undefined];
    this.#entered.add(query);
    const types = targets.flatMap((target, at) => {
      const label = renamed[at] ?? target.name ?? stringsOf(unwrap(target.val, 'ColumnRef')?.fields).at(-1);
      if (label === undefined) return [undefined];
      return label === name ? [known(this.of(target.val))] : [];
    });
    this.#entered.delete(query);
    return types;
  }

  /** Every type that a reference could have, or hold if it is to a whole row. */
  candidatesFor({ fields = [] }: ColumnRef): Type[] {
    const name = unwrap(fields.at(-1), 'String')?.sval;
    const columns = this.items.flatMap(
      (item) => item.relation?.columns.filter((column) => [undefined, column.name, item.name].includes(name)) ?? [],
    );
    return columns.flatMap(({ type }) => this.base(type) ?? []);
  }

  /** The functions that a call may mean: those that match its arguments best, if any does. */
  routinesOf({ funcname, args = [] }: FuncCall): Routine[] {
    const types = args.map((argument) => this.of(argument));
    const excludes = (oid: number | undefined, type: Typing) =>
      known(type)?.kind === 'base' && TAKES_NO_BASE_TYPE.includes(nameOf(typeByOid(oid ?? 0, this.scope)) ?? '');
    const all = findRoutines(this.#written(funcname), args.length, this.scope).filter(
      ({ argumentTypes, variadic }) => variadic || !types.some((type, at) => excludes(argumentTypes[at], type)),
    );
    const best = this.#bestFor(types, all, ({ argumentTypes }) => argumentTypes);
    return best.length > 0 ? best : all;
  }

  /** The overloads that take each typed argument as it is, or else as its category's preferred type. */
  #bestFor<T>(types: readonly Typing[], all: readonly T[], takes: (overload: T) => readonly number[]): T[] {
    const matching = (given: readonly Typing[]) =>
      all.filter((each) => given.every((type, at) => type === 'untyped' || (type && takes(each)[at] === type.oid)));
    const exact = matching(types);
    if (exact.length > 0) return exact;
    return matching(types.map((type) => this.#builtIn(PREFERRED[nameOf(type) ?? ''] ?? '') ?? type));
  }

  base(oid: number | undefined): Type | undefined {
    const type = oid === undefined ? undefined : typeByOid(oid, this.scope);
    if (type?.kind === 'domain') return this.base(type.holds[0]);
    return type?.kind === 'pseudo' ? undefined : type;
  }

  #builtIn(name: string): Type | undefined {
    return this.scope.catalog.schemas.get('pg_catalog')?.types.get(name);
  }

  #written(parts: readonly Node[] | undefined) {
    const [name = '', schema = this.#own ? undefined : 'pg_catalog'] = stringsOf(parts).reverse();
    return { schema, name, position: undefined, inView: !this.#own };
  }

  #relationOf({ schemaname, relname: name = '' }: RangeVar): Relation | undefined {
    if (!this.#own) return visibleSchema(schemaname ?? 'pg_catalog', this.scope)?.relations.get(name);
    return findRelation({ schema: schemaname, name, position: undefined }, this.scope);
  }

  #named({ names, arrayBounds }: TypeName = {}): Type | undefined {
    const type = findType(this.#written(names), this.scope);
    if (!type || !arrayBounds) return this.base(type?.oid);
    const types = visibleSchema(type.schema, this.scope)?.types.values() ?? [];
    return [...types].find(({ kind, name, holds }) => kind === 'array' && holds[0] === type.oid && name[0] === '_');
  }

  #ofReference(reference: ColumnRef): Type | undefined {
    const [name, qualifier] = (reference.fields ?? []).map((field) => unwrap(field, 'String')?.sval).reverse();
    const near = this.#nearest.get(reference) ?? [];
    // An item that may be either a table or a WITH query may lack the column after all.
    const isSure = new Set(near.map((item) => item.name)).size === near.length;
    const types = isSure ? this.#typesAmong(near, name, qualifier) : [];
    return only(types.length > 0 ? types : this.#typesAmong(this.items, name, qualifier));
  }

  #ofOperation({ kind, name, lexpr, rexpr }: A_Expr): Typing {
    if (kind === 'AEXPR_NULLIF') return known(this.of(lexpr));
    if (kind !== 'AEXPR_OP') return this.#builtIn('bool');
    const written = this.#written(name);
    const [left, right] = [this.of(lexpr), this.of(rexpr)];
    const scalesInterval = written.name === '*' && [left, right].some((type) => nameOf(type) === 'interval');
    if (scalesInterval) return this.#builtIn('interval');
    const operators = schemasFor(written, 'operators', this.scope).flatMap(
      (at) => at.operators.get(written.name) ?? [],
    );
    const exact = operators.find((operator) => matchesExactly(operator, left, right));
    const best = exact ? [exact] : this.#bestFor([left, right], operators, (each) => [each.left, each.right]);
    const routines = best.flatMap(
      ({ routine }) => visibleSchema(routine.schema, this.scope)?.routines.get(routine.name) ?? [],
    );
    return this.base(only(routines.map(({ returnType }) => returnType)));
  }
}

/** The one value that a subquery selects. */
export function selectedBy(link: Node): Node | undefined {
  const [first, second] = unwrap(unwrap(link, 'SubLink')?.subselect, 'SelectStmt')?.targetList ?? [];
  return second ? undefined : unwrap(first, 'ResTarget')?.val;
}

/** The values that a CASE, COALESCE, GREATEST or LEAST chooses between. */
export function choicesOf(node: Node): Node[] | undefined {
  if (!('CaseExpr' in node)) return (unwrap(node, 'CoalesceExpr') ?? unwrap(node, 'MinMaxExpr'))?.args;
  const { args = [], defresult } = node.CaseExpr;
  return [...args.map((when) => unwrap(when, 'CaseWhen')?.result), defresult].filter((value) => value !== undefined);
}
