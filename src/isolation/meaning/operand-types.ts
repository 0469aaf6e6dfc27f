import type { A_Expr, ColumnRef, FuncCall, Node, RangeVar, TypeName } from '@pgsql/types';
import type { Operator, Relation, Routine, Type } from '../../catalog/catalog.js';
import { isUntyped, stringsOf, unwrap } from '../../sql/ast.js';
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

/** Tells the types of a passage's expressions, where they are plain from the catalog. */
export class OperandTypes {
  /** Its FROM items. One without a relation has columns that are not plain. */
  readonly items: { readonly name: string | undefined; readonly relation: Relation | undefined }[] = [];

  /** `own` is the table that a role's condition is about. Without one, the passage is a view's. */
  constructor(
    root: Node,
    readonly scope: Scope,
    private readonly own?: Relation,
  ) {
    const nodes = [...nodesOf(root)];
    const ctes = nodes.map((node) => unwrap(node, 'CommonTableExpr')?.ctename);
    if (own) this.items.push({ name: own.name, relation: own });
    for (const node of nodes) {
      const table = unwrap(node, 'RangeVar');
      if (table) {
        const name = table.alias?.aliasname ?? table.relname;
        this.items.push({ name, relation: this.relationOf(table) });
        const isInDoubt = table.alias?.colnames || (!table.schemaname && ctes.includes(table.relname));
        if (isInDoubt) this.items.push({ name, relation: undefined });
      } else if (['RangeSubselect', 'RangeFunction', 'RangeTableFunc', 'JsonTable'].some((kind) => kind in node)) {
        this.items.push({ name: (Object.values(node)[0] as RangeVar).alias?.aliasname, relation: undefined });
      } else if (unwrap(node, 'JoinExpr')?.alias) {
        this.items.push({ name: unwrap(node, 'JoinExpr')?.alias?.aliasname, relation: undefined });
      }
    }
  }

  get isView(): boolean {
    return !this.own;
  }

  of(node: Node | undefined): Typing {
    if (!node) return undefined;
    if (isUntyped(node)) return 'untyped';
    if ('A_Const' in node) return this.builtIn(node.A_Const.boolval ? 'bool' : node.A_Const.ival ? 'int4' : 'numeric');
    if ('ColumnRef' in node) return this.ofReference(node.ColumnRef);
    if ('TypeCast' in node) return this.named(node.TypeCast.typeName);
    if ('CollateClause' in node) return this.of(node.CollateClause.arg);
    if ('NamedArgExpr' in node) return this.of(node.NamedArgExpr.arg);
    if ('BoolExpr' in node || 'NullTest' in node || 'BooleanTest' in node) return this.builtIn('bool');
    if ('SQLValueFunction' in node)
      return this.builtIn(VALUE_FUNCTIONS[node.SQLValueFunction.op?.replace(/_N$/, '') ?? ''] ?? 'name');
    if ('FuncCall' in node) return this.base(only(this.routinesOf(node.FuncCall).map((each) => each.returnType)));
    if ('A_Expr' in node) return this.ofOperation(node.A_Expr);
    if ('SubLink' in node)
      return node.SubLink.subLinkType === 'EXPR_SUBLINK' ? known(this.of(selectedBy(node))) : undefined;
    const choices = choicesOf(node)?.map((choice) => this.of(choice));
    return choices && (widestTime(choices) ?? only(choices.filter((typing) => typing !== 'untyped')));
  }

  ofColumn(name: string | undefined, qualifier: string | undefined): Type | undefined {
    const items = this.items.filter((item) => qualifier === undefined || item.name === qualifier);
    if (items.some(({ relation }) => !relation)) return undefined;
    const columns = items.flatMap(({ relation }) => relation?.columns.filter((column) => column.name === name) ?? []);
    return only(columns.map(({ type }) => this.base(type)));
  }

  /** Every type that a reference could have, or hold if it is to a whole row. */
  candidatesFor({ fields = [] }: ColumnRef): Type[] {
    const name = unwrap(fields.at(-1), 'String')?.sval;
    const columns = this.items.flatMap(
      (item) => item.relation?.columns.filter((column) => [undefined, column.name, item.name].includes(name)) ?? [],
    );
    return columns.flatMap(({ type }) => this.base(type) ?? []);
  }

  /** The functions that a call may mean: those that match its arguments exactly, if any does. */
  routinesOf({ funcname, args = [] }: FuncCall): Routine[] {
    const all = findRoutines(this.written(funcname), args.length, this.scope);
    const types = args.map((argument) => this.of(argument));
    const matches = (oid: number | undefined, type: Typing) =>
      type === 'untyped' || oid === (nameOf(type) === 'varchar' ? this.builtIn('text') : type)?.oid;
    const exact = all.filter(({ argumentTypes }) => types.every((type, at) => matches(argumentTypes[at], type)));
    return exact.length > 0 ? exact : all;
  }

  base(oid: number | undefined): Type | undefined {
    const type = oid === undefined ? undefined : typeByOid(oid, this.scope);
    if (type?.kind === 'domain') return this.base(type.holds[0]);
    return type?.kind === 'pseudo' ? undefined : type;
  }

  private builtIn(name: string): Type | undefined {
    return this.scope.catalog.schemas.get('pg_catalog')?.types.get(name);
  }

  private written(parts: readonly Node[] | undefined) {
    const [name = '', schema = this.own ? undefined : 'pg_catalog'] = stringsOf(parts).reverse();
    return { schema, name, position: undefined, inView: !this.own };
  }

  private relationOf({ schemaname, relname: name = '' }: RangeVar): Relation | undefined {
    if (!this.own) return visibleSchema(schemaname ?? 'pg_catalog', this.scope)?.relations.get(name);
    return findRelation({ schema: schemaname, name, position: undefined }, this.scope);
  }

  private named({ names, arrayBounds }: TypeName = {}): Type | undefined {
    const type = findType(this.written(names), this.scope);
    if (!type || !arrayBounds) return this.base(type?.oid);
    const types = visibleSchema(type.schema, this.scope)?.types.values() ?? [];
    return [...types].find(({ kind, name, holds }) => kind === 'array' && holds[0] === type.oid && name[0] === '_');
  }

  private ofReference({ fields = [] }: ColumnRef): Type | undefined {
    const [name, qualifier] = fields.map((field) => unwrap(field, 'String')?.sval).reverse();
    return this.ofColumn(name, qualifier);
  }

  private ofOperation({ kind, name, lexpr, rexpr }: A_Expr): Typing {
    if (kind === 'AEXPR_NULLIF') return known(this.of(lexpr));
    if (kind !== 'AEXPR_OP') return this.builtIn('bool');
    const written = this.written(name);
    const [left, right] = [this.of(lexpr), this.of(rexpr)];
    const operators = schemasFor(written, 'operators', this.scope).flatMap(
      (at) => at.operators.get(written.name) ?? [],
    );
    const chosen = operators.find((operator) => matchesExactly(operator, left, right));
    const overloads = chosen && visibleSchema(chosen.routine.schema, this.scope)?.routines.get(chosen.routine.name);
    return this.base(only((overloads ?? []).map(({ returnType }) => returnType)));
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
