import type { Node } from '@pgsql/types';
import type { Operator } from '../../catalog/catalog.js';
import { itemsOf, stringsOf, unwrap, unwrapAll } from '../../sql/ast.js';
import type { Scope } from '../scope.js';
import type { Namespaces } from './namespaces.js';
import { demand } from './requirements.js';
import { mayRun, schemaNamed, schemasSearched } from './routines.js';
import { anyOf, OIDS, type Typing, type Typings } from './typing.js';

/** A prefix operator has no left operand. */
type Operands = readonly [left: Typing | undefined, right: Typing];

const BETWEEN = [['>='], ['<=']];
const NOT_BETWEEN = [['<'], ['>']];
const LISTS: readonly unknown[] = ['AEXPR_IN', 'AEXPR_OP_ANY', 'AEXPR_OP_ALL'];

/** Proves that no operator which a node names or implies could be one whose function the tenant may not run. */
export class Operators {
  readonly #barred = new Map<string, Operator[]>();
  readonly #scope: Scope;
  readonly #typings: Typings;
  readonly #namespaces: Namespaces;

  constructor(scope: Scope, typings: Typings, namespaces: Namespaces) {
    this.#scope = scope;
    this.#typings = typings;
    this.#namespaces = namespaces;
  }

  check(node: Node): void {
    const typings = this.#typings;
    if ('A_Expr' in node) {
      const { kind = '', name, lexpr, rexpr } = node.A_Expr;
      const bounds = kind.includes('NOT_BETWEEN') ? NOT_BETWEEN : BETWEEN;
      for (const operator of kind.includes('BETWEEN') ? bounds : [stringsOf(name)]) {
        // The members of a list are first brought to one type.
        this.#use(operator, () =>
          this.#pairs(lexpr, rexpr).map((pair) => (LISTS.includes(kind) ? inexact(pair) : pair)),
        );
      }
    } else if ('SubLink' in node && node.SubLink.testexpr) {
      const { operName, testexpr, subselect } = node.SubLink;
      const members = unwrap(testexpr, 'RowExpr')?.args ?? [testexpr];
      this.#use(operName ? stringsOf(operName) : ['='], () =>
        members.map((each) => [typings.of(each), typings.ofResult(subselect)]),
      );
    } else if ('CaseExpr' in node && node.CaseExpr.arg) {
      const { arg, args } = node.CaseExpr;
      this.#use(['='], () =>
        unwrapAll(args, 'CaseWhen').map(({ expr }) => [anyOf([typings.of(arg)]), typings.of(expr)]),
      );
    } else if ('JoinExpr' in node) {
      const compared = this.#namespaces.comparisons.get(node.JoinExpr);
      if (compared) this.#use(['='], () => compared().map(([left, right]) => [typings.of(left), typings.of(right)]));
    } else if ('SortBy' in node && node.SortBy.useOp) this.#useOnItself(node.SortBy.useOp, node.SortBy.node);
    else if ('Constraint' in node) {
      for (const [element, name] of (node.Constraint.exclusions ?? []).map(itemsOf))
        this.#useOnItself(itemsOf(name), element);
    }
  }

  #useOnItself(name: readonly Node[], value: Node | undefined): void {
    this.#use(stringsOf(name), () => [inexact([this.#typings.of(value), this.#typings.of(value)])]);
  }

  /** Lists and rows are compared member by member. */
  #pairs(left: Node | undefined, right: Node | undefined): Operands[] {
    if (unwrap(right, 'List')) return itemsOf(right).flatMap((member) => this.#pairs(left, member));
    const [lefts, rights] = [left, right].map((side) => unwrap(side, 'RowExpr')?.args);
    const members = lefts && rights ? lefts.flatMap((member, index) => this.#pairs(member, rights[index])) : [];
    return [[left && this.#typings.of(left), this.#typings.of(right)], ...members];
  }

  #use(name: readonly string[], operands: () => readonly Operands[]): void {
    const barred = this.#barredNamed(name);
    for (const pair of barred.length > 0 ? operands() : []) {
      const exact = this.#exactMatch(name, pair);
      const chosen = barred.find((operator) => (exact ? operator === exact : this.#couldChoose(operator, name, pair)));
      demand(!chosen, `operator ${name.join('.')} could call ${chosen?.routine.schema}.${chosen?.routine.name}`);
    }
  }

  #named(name: readonly string[]): Operator[] {
    return schemasSearched(name, this.#scope).flatMap(({ operators }) => operators.get(name.at(-1) ?? '') ?? []);
  }

  #barredNamed(name: readonly string[]): Operator[] {
    const key = name.join('\0');
    let barred = this.#barred.get(key);
    if (!barred) {
      const schema = name.at(-2);
      demand(schema === undefined || schemaNamed(schema, this.#scope), 'it names an operator of a closed schema');
      barred = this.#named(name).filter(
        ({ schema, routine }) => !(routine.builtIn && schema === 'pg_catalog') && !mayRun(routine, this.#scope),
      );
      this.#barred.set(key, barred);
    }
    return barred;
  }

  /** Postgres takes the first one on the path that needs no conversion, and tries a literal as the other side's type. */
  #exactMatch(name: readonly string[], [left, right]: Operands): Operator | undefined {
    const leftType = !left ? 0 : (left.untyped === 'literal' ? right : left).exact;
    const rightType = (right.untyped === 'literal' ? left : right)?.exact;
    return this.#named(name).find((operator) => operator.left === leftType && operator.right === rightType);
  }

  #couldChoose(operator: Operator, name: readonly string[], [left, right]: Operands): boolean {
    if ((operator.left === 0) !== (left === undefined)) return false;
    const offers = [left ? this.#offer(left, operator.left) : 0, this.#offer(right, operator.right)];
    if (offers.includes(undefined)) return false;
    if (name.length > 1 || (offers[0] === operator.left && offers[1] === operator.right)) return true;
    // It needs a conversion, so it loses to a built-in that needs none.
    const typed = offers.find((offer) => offer && offer !== 'untyped') ?? OIDS.text;
    const [first, second] = offers.map((offer) => (offer === 'untyped' ? typed : offer));
    return !this.#named(['pg_catalog', operator.name]).some(
      (rival) => rival.routine.builtIn && rival.left === first && rival.right === second,
    );
  }

  /** The type that an operand could have, from which Postgres would get to the wanted one unasked. */
  #offer(operand: Typing, wanted: number): number | 'untyped' | undefined {
    const typings = this.#typings;
    const scope = this.#scope;
    let type = wanted;
    while (!typings.couldBe(operand, type) && typings.type(type)?.kind === 'domain')
      type = typings.type(type)?.holds[0] ?? 0;
    const sources = scope.catalog.casts.flatMap((cast) =>
      cast.context === 'implicit' && cast.target === type ? cast.source : [],
    );
    const offered = [type, ...sources].find((oid) => typings.couldBe(operand, oid));
    if (offered !== undefined) return offered;
    if (operand.held.has(OIDS.record) && typings.type(type)?.kind === 'composite') return OIDS.record;
    return operand.untyped && 'untyped';
  }
}

const inexact = ([left, right]: Operands): Operands => [
  left && { ...left, exact: undefined },
  { ...right, exact: undefined },
];
