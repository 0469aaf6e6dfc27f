import type { CopyStmt, Node, SelectStmt, TypeCast } from '@pgsql/types';
import type { Cast, Type } from '../../catalog/catalog.js';
import { stringsOf, unwrap, unwrapAll } from '../../sql/ast.js';
import { isIdentifierType } from '../lists/builtins-describing.js';
import type { Scope } from '../scope.js';
import type { Namespaces } from './namespaces.js';
import type { Write } from './narrowed-writes.js';
import { demand, relationNamed, ruleOf, stagedFor } from './requirements.js';
import { demandMayRun, mayRun, overloads, typeNamed } from './routines.js';
import { anyOf, OIDS, type Typing, type Typings } from './typing.js';

/** `to_json`, `||` and their like cast a value to these. */
const PRINTED: readonly number[] = [OIDS.text, OIDS.json, OIDS.jsonb];

const barredCasts = new WeakMap<Scope, readonly Cast[]>();

/** Proves that no conversion, written or implied, could run a cast's function or a domain's check that is not allowed. */
export class Casts {
  readonly #barred: readonly Cast[];
  readonly #scope: Scope;
  readonly #typings: Typings;
  readonly #namespaces: Namespaces;

  constructor(scope: Scope, typings: Typings, namespaces: Namespaces) {
    this.#scope = scope;
    this.#typings = typings;
    this.#namespaces = namespaces;
    this.#barred = barredCasts.get(scope) ?? scope.catalog.casts.filter(({ routine }) => !mayRun(routine, scope));
    barredCasts.set(scope, this.#barred);
  }

  /** A cast that is written out. */
  checkCast({ arg, typeName }: TypeCast): void {
    const type = typeNamed(stringsOf(typeName?.names), this.#scope);
    if (!type) return;
    const isRow = type.kind === 'composite' && !typeName?.arrayBounds;
    if (isRow && unwrap(arg, 'A_Const')?.isnull) return;
    const members = isRow ? unwrap(arg, 'RowExpr')?.args : undefined;
    if (members?.length !== type.holds.length) this.convert(() => this.#typings.of(arg), type);
    else {
      for (const [index, oid] of type.holds.entries()) {
        const given = this.#typings.of(members[index]);
        if (given.exact !== oid) this.convert(() => given, this.#typings.type(oid));
      }
    }
  }

  /** For a value that gets this type, from whatever it was. */
  convert(given: () => Typing, target: Type | undefined, isAssigned = false): void {
    if (!target) return;
    const { held } = this.#typings.of(target.oid);
    for (const oid of held) {
      const type = this.#typings.type(oid);
      demandMayRun(type?.checks ?? [], this.#scope);
      const looksUp = type?.builtIn && isIdentifierType(type.name) && oid !== target.oid && !isAssigned;
      demand(!looksUp, `a cast to "${target.name}" would look a name up unguarded`);
    }
    this.#refuse(given, (cast) => held.has(cast.target) && !(isAssigned && cast.context === 'explicit'));
  }

  /** The conversions that Postgres adds by itself. */
  checkImplied(node: Node): void {
    const typings = this.#typings;
    if ('InsertStmt' in node || 'UpdateStmt' in node || 'MergeStmt' in node || 'CopyStmt' in node) {
      this.#checkAssignments(Object.values(node)[0] as Write & CopyStmt);
    }
    if (this.#barred.length === 0) return;
    const { whereClause, havingClause, limitCount, limitOffset, quals } = node as SelectStmt & { quals?: Node };
    const conditions = [
      whereClause,
      havingClause,
      limitCount,
      limitOffset,
      quals,
      ...(unwrap(node, 'BoolExpr')?.args ?? []),
    ];
    for (const value of conditions.filter((each) => each && !('A_Expr' in each))) {
      const isWanted = ({ source, target, context }: Cast) =>
        context !== 'explicit' && (target === OIDS.bool || target === OIDS.int8) && !typings.type(source)?.builtIn;
      this.#refuse(() => typings.of(value), isWanted);
    }

    const [call, operation] = [unwrap(node, 'FuncCall'), unwrap(node, 'A_Expr')];
    const { args } = call ?? unwrap(node, 'CoalesceExpr') ?? unwrap(node, 'MinMaxExpr') ?? {};
    const operands = args ?? [operation?.lexpr ?? [], operation?.rexpr ?? []].flat();
    if (operands.length === 0) return;
    const given = anyOf(operands.map((operand) => typings.of(operand)));
    const declared = overloads(stringsOf(call?.funcname), this.#scope).flatMap(({ argumentTypes }) => argumentTypes);
    const prints = call !== undefined || stringsOf(operation?.name).at(-1) === '||';
    this.#refuse(
      () => given,
      ({ source, target, context }) =>
        (context === 'implicit' && (typings.couldBe(given, target) || declared.includes(target))) ||
        (prints && PRINTED.includes(target) && !typings.type(source)?.builtIn),
    );
  }

  #checkAssignments(write: Write & CopyStmt): void {
    const table = write.relation && (stagedFor(write.relation, this.#scope) ?? write.relation);
    const relation = table && relationNamed(table, this.#scope);
    if (!relation) return;
    const clauses = unwrapAll(write.mergeWhenClauses, 'MergeWhenClause');
    const lists = [write, write.onConflictClause, ...clauses].map((part) => part?.targetList ?? []);
    const names = unwrapAll([write.cols ?? [], ...lists].flat(), 'ResTarget').map(({ name }) => name);
    const inserted = write.selectStmt && !write.cols ? this.#namespaces.resultOf(write.selectStmt) : undefined;
    const unlisted = Math.max(
      inserted?.rest || (write.is_from && !write.attlist) ? Infinity : (inserted?.known.length ?? 0),
      ...clauses.map(({ targetList, values }) => (targetList ? 0 : (values?.length ?? 0))),
    );
    if (write.is_from) names.push(...stringsOf(write.attlist));
    const rule = ruleOf(relation, this.#scope);
    const given = () => this.#typings.of([write.selectStmt ?? [], lists, clauses.map(({ values = [] }) => values)]);
    relation.columns.forEach(({ name, type }, index) => {
      // The tenant's id is the proxy's own value.
      const isWritten =
        (index < unlisted || names.includes(name)) && !(rule?.kind === 'column' && rule.column === name);
      if (isWritten) this.convert(given, this.#typings.type(type), true);
    });
  }

  #refuse(given: () => Typing, applies: (cast: Cast) => boolean): void {
    for (const cast of this.#barred.filter(applies)) {
      const typing = given();
      const isOther = typing.untyped === 'literal' || (typing.exact !== undefined && !typing.held.has(cast.source));
      const couldRun = !isOther && this.#typings.couldBe(typing, cast.source);
      demand(!couldRun, `a cast could call ${cast.routine.schema}.${cast.routine.name}`);
    }
  }
}
