import type { A_Indirection, FuncCall, Node, TypeName } from '@pgsql/types';
import type { Routine } from '../../catalog/catalog.js';
import { kindOf, type NodeKind, stringsOf, unwrap, unwrapAll } from '../../sql/ast.js';
import { classifyBuiltin } from '../lists/builtins.js';
import { isIdentifierType, TENANTLESS } from '../lists/builtins-describing.js';
import type { Effect } from '../plan.js';
import type { Scope } from '../scope.js';
import { Casts } from './casts.js';
import { lookupIn, verifyDescribingCall, verifyIdentifierCast, verifySequenceCall } from './lookups.js';
import type { Namespaces } from './namespaces.js';
import { Operators } from './operators.js';
import { verifyLockCall, verifyNotifyCall } from './prefixes.js';
import { meaningOf, pathOf } from './references.js';
import { demand } from './requirements.js';
import { castNamed, demandMayRun, mayRun, overloads, routinesNamed, typeNamed } from './routines.js';
import type { Evidence } from './row-conditions.js';
import { verifySetConfig } from './settings.js';
import { Typings } from './typing.js';

/** Syntax that a server older than this version reads as a call of a function with this name. */
const NEWER_SYNTAX: { readonly [Kind in NodeKind]?: readonly [version: number, name: string] } = {
  JsonArrayAgg: [16, 'json_arrayagg'],
  JsonObjectAgg: [16, 'json_objectagg'],
  JsonArrayConstructor: [16, 'json_array'],
  JsonArrayQueryConstructor: [16, 'json_array'],
  JsonObjectConstructor: [16, 'json_object'],
  JsonParseExpr: [17, 'json'],
  JsonScalarExpr: [17, 'json_scalar'],
  JsonSerializeExpr: [17, 'json_serialize'],
  JsonTable: [17, 'json_table'],
  MergeSupportFunc: [17, 'merge_action'],
};

/** Whose text a node is: the client's, a condition that the rules ask for, or a guard's search for an object. */
type Part = 'query' | 'rule' | 'lookup';

/** Proves that a statement runs only functions that the tenant may run, by whatever syntax it reaches them. */
export class Calls {
  readonly #typings: Typings;
  readonly #operators: Operators;
  readonly #casts: Casts;
  readonly #scope: Scope;
  readonly #evidence: Evidence;
  readonly #effects: readonly Effect[];

  constructor(scope: Scope, evidence: Evidence, effects: readonly Effect[], namespaces: Namespaces) {
    this.#scope = scope;
    this.#evidence = evidence;
    this.#effects = effects;
    this.#typings = new Typings(scope, namespaces);
    this.#operators = new Operators(scope, this.#typings, namespaces);
    this.#casts = new Casts(scope, this.#typings, namespaces);
  }

  verify(statement: Node): void {
    const lookups = new Set<object | undefined>();
    const pending: [value: object, part: Part][] = [[statement, 'query']];
    for (let next = pending.pop(); next; next = pending.pop()) {
      const [value, around] = next;
      const part = lookups.has(value) ? 'lookup' : this.#evidence.guards.has(value) ? 'rule' : around;
      if (!Array.isArray(value)) {
        if ('A_Const' in value || 'String' in value) continue;
        lookups.add(lookupIn(value as Node));
        this.#inspect(value as Node, part);
      }
      for (const child of Object.values(value)) if (typeof child === 'object') pending.push([child, part]);
    }
  }

  #inspect(node: Node, part: Part): void {
    const scope = this.#scope;
    if ('FuncCall' in node) this.#checkCall(node.FuncCall, part);
    else if ('ColumnRef' in node) this.#checkReference(node);
    else if ('A_Indirection' in node && part !== 'lookup') this.#checkSelection(node.A_Indirection);
    else if ('TypeCast' in node) {
      const { arg, typeName } = node.TypeCast;
      const type = typeNamed(stringsOf(typeName?.names), scope);
      if (type?.builtIn && isIdentifierType(type.name) && part !== 'lookup')
        verifyIdentifierCast(arg, type.name, typeName?.arrayBounds !== undefined, scope);
      if (part === 'query') this.#casts.checkCast(node.TypeCast);
    } else if ('CallStmt' in node) {
      const name = stringsOf(node.CallStmt.funccall?.funcname);
      const procedures = overloads(name, scope).filter(({ kind }) => kind === 'procedure');
      demand(name.length > 1 && procedures.length > 0, `procedure ${name.join('.')} is not known`);
      demandMayRun(procedures, scope);
    } else if ('CreateTrigStmt' in node) {
      const name = stringsOf(node.CreateTrigStmt.funcname);
      const routines = overloads(name, scope).filter(({ argumentTypes }) => argumentTypes.length === 0);
      demand(routines.length > 0, `function ${name.join('.')} is not known`);
      demandMayRun(routines, scope);
    } else if ('RangeTableSample' in node) {
      const [method] = routinesNamed(stringsOf(node.RangeTableSample.method), 1, scope);
      if (method && !method.builtIn) demandMayRun([method], scope);
    } else if ('PrepareStmt' in node) {
      for (const type of unwrapAll(node.PrepareStmt.argtypes, 'TypeName')) this.#checkDeclared(type);
    } else if ('typeName' in node && !('arg' in node)) this.#checkDeclared(node.typeName as TypeName);
    else this.#checkNewerSyntax(node);
    if (part !== 'query') return;
    this.#operators.check(node);
    this.#casts.checkImplied(node);
  }

  #checkCall(call: FuncCall, part: Part): void {
    const scope = this.#scope;
    const name = stringsOf(call.funcname);
    const { args = [], agg_within_group: isOrdered, agg_order: order = [] } = call;
    const count = args.length + (isOrdered ? order.length : 0);
    const routines = routinesNamed(name, count, scope);
    for (const routine of routines) if (!mayRun(routine, scope)) this.#checkGuarded(routine, call, part);
    const type = count === 1 ? this.#checkCastByName(name, args[0]) : undefined;
    if (name.at(-1) === 'json_object') this.#checkOnOlderServer(16, 'json_object');
    // Postgres itself supplies the schema of `system_user` and `unnest(a, b)`, and reads `column(t)` as `t.column`.
    const isSyntax =
      call.funcformat === 'COERCE_SQL_SYNTAX' || (name.length === 1 && (count === 1 || name[0] === 'unnest'));
    demand(routines.length > 0 || type || isSyntax, `function ${name.join('.')} is not known`);
  }

  /** For a function that is safe only on some arguments, or on none. */
  #checkGuarded({ schema, name, builtIn }: Routine, call: FuncCall, part: Part): void {
    const kind = builtIn ? classifyBuiltin(name) : undefined;
    const isPlain = !call.func_variadic && !call.args?.some((argument) => 'NamedArgExpr' in argument);
    demand(kind && kind !== 'forbidden' && isPlain, `it could call ${schema}.${name}`);
    if (kind === 'sequence') verifySequenceCall(name, call, this.#scope);
    else if (kind === 'advisory-lock') verifyLockCall(call, this.#evidence);
    else if (kind === 'process') demand(name === 'pg_backend_pid', `it could call ${schema}.${name}`);
    else if (name === 'pg_notify') verifyNotifyCall(call, this.#evidence);
    else if (name === 'set_config') verifySetConfig(call, this.#effects, this.#scope);
    else if (kind !== 'describes-object') demand(name === 'current_setting', `it could call ${schema}.${name}`);
    else if (part !== 'lookup' && !TENANTLESS.has(name)) verifyDescribingCall(name, call);
  }

  #checkReference(node: Node): void {
    const [name, qualifier] = pathOf(node).reverse();
    if (name && qualifier && this.#isDelicate(name) && meaningOf(node).mayCall) this.#checkFieldCall(name, node);
  }

  #checkSelection(selection: A_Indirection): void {
    selection.indirection?.forEach((step, index) => {
      const name = unwrap(step, 'String')?.sval;
      if (name === undefined || !this.#isDelicate(name) || (index === 0 && this.#typings.ofSelection(selection)))
        return;
      this.#checkFieldCall(name, selection.arg);
    });
  }

  /** Most names could call nothing that matters, and need not be resolved. */
  #isDelicate(name: string): boolean {
    const scope = this.#scope;
    const type = castNamed([name], scope);
    if (type && (!type.builtIn || isIdentifierType(name) || scope.catalog.casts.length > 0)) return true;
    return overloads([name], scope).some((routine) => !mayRun(routine, scope));
  }

  /** Where `x` has no such field, `x.name` is `name(x)`. */
  #checkFieldCall(name: string, value: Node | undefined): void {
    demandMayRun(routinesNamed([name], 1, this.#scope), this.#scope);
    this.#checkCastByName([name], value);
  }

  #checkCastByName(name: readonly string[], value: Node | undefined) {
    const type = castNamed(name, this.#scope);
    demand(!type?.builtIn || !isIdentifierType(type.name), `a cast to ${type?.name} is not guarded`);
    this.#casts.convert(() => this.#typings.of(value), type);
    return type;
  }

  /** The type of a column or a parameter, which a value will be given. */
  #checkDeclared({ names }: TypeName): void {
    const type = typeNamed(stringsOf(names), this.#scope);
    demand(!type?.builtIn || !isIdentifierType(type.name), `a cast to ${type?.name} is not guarded`);
    this.#casts.convert(() => this.#typings.of(undefined), type);
  }

  #checkNewerSyntax(node: Node): void {
    const operation = unwrap(node, 'JsonFuncExpr');
    const kind = kindOf(node);
    const [version, name] = (kind && Object.hasOwn(NEWER_SYNTAX, kind) && NEWER_SYNTAX[kind]) || [];
    if (operation) this.#checkOnOlderServer(17, (operation.op ?? 'JSON_EXISTS_OP').slice(0, -3).toLowerCase());
    else if (version && name) this.#checkOnOlderServer(version, name);
  }

  #checkOnOlderServer(version: number, name: string): void {
    if (this.#scope.catalog.serverVersion >= version * 10_000) return;
    demandMayRun(routinesNamed([name], undefined, this.#scope), this.#scope);
    this.#checkCastByName([name], undefined);
  }
}
