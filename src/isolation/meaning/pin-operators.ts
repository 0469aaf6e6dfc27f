import type { A_Expr, CaseExpr, JoinExpr, Node, RangeVar } from '@pgsql/types';
import type { Operator, Type } from '../../catalog/catalog.js';
import { itemsOf, required, stringsOf, unwrap, unwrapAll } from '../../sql/ast.js';
import { operandSpan } from '../../sql/expression-span.js';
import { listItems, seekOutsideCase, tableSpan } from '../../sql/extents.js';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';
import type { Splicer } from '../../sql/splicer.js';
import { spanOf } from '../../sql/tokens.js';
import { schemasFor } from '../names/schemas.js';
import { typeByOid } from '../names/types.js';
import { DIFFERS, EQUALS } from '../qualified-operators.js';
import { unsupported } from '../refused.js';
import type { Scope } from '../scope.js';
import { known, leavesOf, matchesExactly, type OperandTypes, selectedBy, type Typing } from './operand-types.js';
import { nodesOf } from './passage.js';

/** Which operators from outside Postgres's core a passage's bare symbols stand for. */
export interface Binding {
  /** `canQualify` is false for a form that has no syntax for the operator's schema, such as NULLIF. */
  meant(symbol: string, canQualify: boolean): readonly Operator[];
  /** Whether the client's path can add an operator like this one without changing anything. */
  isHarmless(extra: Operator, typesAreKnown: boolean): boolean;
}

/** The operators from outside Postgres's core that a bare symbol finds. */
export const operatorsOnPath = (symbol: string, scope: Scope): Operator[] =>
  schemasFor({ schema: undefined, name: symbol, position: undefined }, 'operators', scope)
    .flatMap(({ operators }) => operators.get(symbol) ?? [])
    .filter(({ schema, routine }) => schema !== 'pg_catalog' || !routine.builtIn);

/** An operator that the client's path would not find. */
interface Pin {
  readonly schema: string;
  readonly spelt: string;
  /** The type of both operands, if this is that type's own equality. */
  readonly equates: Type | undefined;
}

/** Edits a passage so that its operators are the same ones under the client's search_path, or refuses. */
export class OperatorPins {
  readonly #text: Splicer;
  readonly #types: OperandTypes;
  readonly #binding: Binding;
  readonly #client: Scope;

  constructor(text: Splicer, types: OperandTypes, binding: Binding, client: Scope) {
    this.#text = text;
    this.#types = types;
    this.#binding = binding;
    this.#client = client;
  }

  apply(root: Node): void {
    for (const node of nodesOf(root)) {
      if ('A_Expr' in node) this.#operation(node.A_Expr);
      else if ('CaseExpr' in node) this.#simpleCase(node.CaseExpr);
      else if ('JoinExpr' in node) this.#join(node.JoinExpr);
      else if ('SubLink' in node) this.#subquery(node);
      else if ('SortBy' in node && node.SortBy.useOp?.length === 1) {
        const type = this.#types.of(node.SortBy.node);
        this.#requireUnchanged(stringsOf(node.SortBy.useOp).join(), type, type, 'ORDER BY … USING');
      }
    }
  }

  /** Undefined if Postgres finds the right one by itself. */
  #pinFor(symbol: string, left: Typing, right: Typing, canQualify: boolean): Pin | undefined {
    const fits = (operator: Operator) => this.#takes(operator.left, left) && this.#takes(operator.right, right);
    const meant = this.#binding.meant(symbol, canQualify).filter(fits);
    const typesAreKnown = !canQualify && !!known(left) && !!known(right);
    const found = operatorsOnPath(symbol, this.#client).filter(
      (operator) => fits(operator) && (meant.includes(operator) || !this.#binding.isHarmless(operator, typesAreKnown)),
    );
    if (meant.length === found.length && meant.every((operator, at) => operator === found[at])) return undefined;
    const core = this.#client.catalog.schemas.get('pg_catalog')?.operators.get(symbol) ?? [];
    const exact = [...core, ...meant].find((operator) => matchesExactly(operator, left, right));
    if (exact?.schema === 'pg_catalog') return undefined;
    if (!exact && meant.length > 0) this.#refuse(`operator ${symbol}`, meant[0]?.schema);

    const schema = exact?.schema ?? 'pg_catalog';
    const type = known(left) ?? known(right);
    const isOwn = exact
      ? exact.left === exact.right && type?.kind === 'base' && exact.routine.extension !== undefined
      : type?.kind === 'enum';
    return { schema, spelt: `OPERATOR(${quoteIdentifier(schema)}.${symbol})`, equates: isOwn ? type : undefined };
  }

  #takes(parameter: number, typing: Typing): boolean {
    const [given, wanted] = [known(typing), typeByOid(parameter, this.#client)];
    if (!given || !wanted || wanted.oid === given.oid || wanted.builtIn || wanted.kind === 'domain') return true;
    return this.#client.catalog.casts.some(
      ({ source, target, context }) => source === given.oid && target === parameter && context === 'implicit',
    );
  }

  #refuse(form: string, schema: string | undefined): never {
    unsupported(`its ${form} could mean something else under this search_path`, {
      detail: 'The proxy cannot spell out which operator it stands for.',
      hint: schema && schema !== 'pg_catalog' ? `Put "${schema}" on the search_path.` : 'Reset the search_path.',
    });
  }

  #requireUnchanged(symbol: string, left: Typing, right: Typing, form: string): void {
    const pin = this.#pinFor(symbol, left, right, false);
    if (pin) this.#refuse(form, pin.schema);
  }

  /**
   * Undefined for an operator that has its schema. But Postgres prints a comparison of rows with the schema of the
   * first pair's operator, which need not have one for the other pairs, so that schema is dropped.
   */
  #bareSymbol(name: Node[] | undefined, left: Node | undefined): string | undefined {
    const [symbol, schema] = stringsOf(name).reverse();
    if (schema === undefined) return symbol;
    const types = new Set(unwrap(left, 'RowExpr')?.args?.map((value) => this.#types.of(value)));
    if (!this.#types.isView || !left || types.size < 2) return undefined;
    const { tokens, source } = this.#text;
    const keyword = operandSpan(left, source).last + 1;
    this.#text.replace(spanOf(keyword, tokens.partner(keyword + 1)), required(symbol));
    return symbol;
  }

  #compareRows(symbol: string, left: readonly Node[], right: readonly (Node | undefined)[]): void {
    for (const [at, value] of left.entries())
      this.#requireUnchanged(symbol, this.#types.of(value), this.#types.of(right[at]), 'comparison of rows');
  }

  #operation({ kind, name, lexpr, rexpr, location }: A_Expr): void {
    const text = this.#text;
    const types = this.#types;
    const symbol = this.#bareSymbol(name, lexpr);
    if (symbol === undefined) return;
    const left = types.of(lexpr);
    const row = unwrap(lexpr, 'RowExpr')?.args;
    const list = itemsOf(rexpr);
    const at = () => text.tokens.at(location);
    const span = (node: Node | undefined) => operandSpan(required(node), text.source);
    const between = (added: string) => text.replace(spanOf(span(lexpr).last + 1, span(rexpr).first - 1), added);

    if (kind?.includes('BETWEEN')) {
      for (const bound of ['<', '<=', '>', '>='])
        for (const value of list) this.#requireUnchanged(bound, left, types.of(value), 'BETWEEN');
    } else if (row) {
      for (const other of list.length > 0 ? list : [rexpr])
        this.#compareRows(symbol, row, unwrap(other, 'RowExpr')?.args ?? []);
    } else if (kind === 'AEXPR_IN') {
      const pins = list.map((value) => this.#pinFor(symbol, left, types.of(value), true));
      const pin = pins.find((each) => each !== undefined);
      if (!pin) return;
      const type = known(left);
      const isAlike = list.every((value) => [type, 'untyped'].includes(types.of(value)));
      if (!type || !isAlike || type.kind === 'array') this.#refuse('IN', pin.schema);
      const opening = text.tokens.seek(at(), '(');
      text.wrap(span(lexpr), '((', ')');
      text.replace(spanOf(at(), opening), `${pin.spelt} ${symbol === '=' ? 'ANY' : 'ALL'} (ARRAY[`);
      text.replace(spanOf(text.tokens.partner(opening)), `]::${quoteQualified(type)}[]))`);
    } else if (kind === 'AEXPR_OP_ANY' || kind === 'AEXPR_OP_ALL') {
      const array = types.of(rexpr);
      const pin = this.#pinFor(symbol, left, array === 'untyped' ? array : types.base(known(array)?.holds[0]), true);
      if (pin) this.#beforeParenthesis(required(lexpr), `${pin.spelt} ${kind === 'AEXPR_OP_ANY' ? 'ANY' : 'ALL'} `);
    } else if (kind === 'AEXPR_DISTINCT' || kind === 'AEXPR_NOT_DISTINCT') {
      // Arrays are compared by their elements' own equality, whatever the path, and their NULLs are equal.
      const type = this.#equated(lexpr, rexpr, 'IS DISTINCT FROM');
      if (!type) return;
      text.wrap(span(lexpr), '(ARRAY[', `]::${type}[]`);
      text.wrap(span(rexpr), 'ARRAY[', `]::${type}[])`);
      between(kind === 'AEXPR_DISTINCT' ? DIFFERS : EQUALS);
    } else if (kind === 'AEXPR_NULLIF') {
      const type = this.#equated(lexpr, rexpr, 'NULLIF');
      if (!type) return;
      const [value, other] = listItems(text.tokens, at() + 1);
      text.replace(spanOf(at()), '(pg_catalog.array_remove');
      text.wrap(required(value), 'ARRAY[', `]::${type}[]`);
      text.wrap(required(other), '(', `)::${type}`);
      text.replace(spanOf(text.tokens.partner(at() + 1)), '))[1]');
    } else {
      const pin = this.#pinFor(symbol, left, types.of(rexpr), true);
      if (!pin) return;
      if (kind !== 'AEXPR_OP' && unwrap(rexpr, 'FuncCall')?.location === location) this.#refuse('pattern', pin.schema);
      // OPERATOR(…) binds differently from the symbol.
      text.wrap(span(rexpr), '(', '))');
      if (lexpr) text.wrap(span(lexpr), '((', ')');
      if (lexpr) between(pin.spelt);
      else text.replace(spanOf(at()), `(${pin.spelt}`);
    }
  }

  /** Replaces the words between an operand and the parenthesis that holds the other. */
  #beforeParenthesis(operand: Node, added: string): void {
    const text = this.#text;
    const span = operandSpan(operand, text.source);
    const opening = text.tokens.seek(span.last + 1, '(');
    text.wrap(span, '(', ')');
    text.wrap(spanOf(span.first, text.tokens.partner(opening)), '(', ')');
    text.replace(spanOf(span.last + 1, opening - 1), added);
  }

  /** The type by whose own equality the two must be compared, if the path would not do so. */
  #equated(left: Node | undefined, right: Node | undefined, form: string): string | undefined {
    const pin = this.#pinFor('=', this.#types.of(left), this.#types.of(right), false);
    return pin && quoteQualified(pin.equates ?? this.#refuse(form, pin.schema));
  }

  #simpleCase({ arg, args, location }: CaseExpr): void {
    if (!arg) return;
    const text = this.#text;
    const { tokens } = text;
    const whens = unwrapAll(args, 'CaseWhen');
    const [type, ...others] = new Set(whens.map(({ expr }) => this.#equated(arg, expr, 'CASE')));
    if (others.length > 0) this.#refuse('CASE', undefined);
    if (!type) return;
    text.wrap(spanOf(tokens.at(location) + 1, tokens.at(whens[0]?.location) - 1), 'ARRAY[', `]::${type}[]`);
    for (const when of whens) {
      const first = tokens.at(when.location) + 1;
      // An empty array stands for NULL, which matches nothing.
      const span = spanOf(first, seekOutsideCase(tokens, first, 'then') - 1);
      text.wrap(span, 'pg_catalog.array_remove(ARRAY[', `]::${type}[], NULL)`);
    }
  }

  #subquery(node: Node): void {
    const { testexpr, operName, subLinkType, subselect } = unwrap(node, 'SubLink') ?? {};
    const symbol = operName ? this.#bareSymbol(operName, testexpr) : '=';
    if (!testexpr || symbol === undefined) return;
    const row = unwrap(testexpr, 'RowExpr')?.args;
    if (row) {
      const values = unwrapAll(unwrap(subselect, 'SelectStmt')?.targetList, 'ResTarget').map(({ val }) => val);
      this.#compareRows(symbol, row, values);
      return;
    }
    const pin = this.#pinFor(symbol, this.#types.of(testexpr), known(this.#types.of(selectedBy(node))), true);
    if (!pin) return;
    const { tokens, source } = this.#text;
    const isNotIn = !operName && tokens.is(operandSpan(testexpr, source).last + 1, 'not');
    if (isNotIn) this.#refuse('NOT IN', pin.schema);
    this.#beforeParenthesis(testexpr, `${pin.spelt} ${subLinkType === 'ALL_SUBLINK' ? 'ALL' : 'ANY'} `);
  }

  #join({ larg, rarg, usingClause, isNatural, jointype, alias, join_using_alias }: JoinExpr): void {
    if (isNatural) this.#requireUnchanged('=', undefined, undefined, 'NATURAL JOIN');
    const keys = stringsOf(usingClause).map((name) => {
      const [left, right] = [this.#keyIn(larg, name), this.#keyIn(rarg, name)];
      return { left, right, pin: this.#pinFor('=', left.type, right.type, false) };
    });
    const pinned = keys.find(({ pin }) => pin)?.pin;
    if (!pinned) return;
    const refuse = () => this.#refuse('JOIN … USING', pinned.schema);
    // Only a view's text is sure to name each column through its table, rather than as the join's.
    if (jointype === 'JOIN_FULL' || alias || join_using_alias || !this.#types.isView) refuse();
    const tests = keys.map(
      ({ left, right, pin }) => `${left.column ?? refuse()} ${pin?.spelt ?? '='} ${right.column ?? refuse()}`,
    );
    const using = this.#usingAfter(rarg) ?? refuse();
    this.#text.replace(spanOf(using, this.#text.tokens.partner(using + 1)), `ON (${tests.join(' AND ')})`);
  }

  /** A column in USING on one side of a join, and how to name it if it is plain which table or subquery has it. */
  #keyIn(side: Node | undefined, name: string): { type: Type | undefined; column: string | undefined } {
    const holders = leavesOf(side).filter((leaf) => this.#types.inLeaf(leaf, name).length > 0);
    const [type, ...others] = new Set(holders.flatMap((leaf) => this.#types.inLeaf(leaf, name)));
    const joins = [...nodesOf(side)].flatMap((node) => unwrap(node, 'JoinExpr') ?? []);
    // An inner or a left join's merged column is its left side's.
    const isFirst = holders.length === 1 || joins.every(({ jointype }) => /INNER|LEFT/.test(jointype ?? ''));
    const { alias, relname }: RangeVar = Object.values(holders[0] ?? {})[0] ?? {};
    const table = isFirst ? (alias?.aliasname ?? relname) : undefined;
    return {
      type: others.length === 0 ? type : undefined,
      column: table && `${quoteIdentifier(table)}.${quoteIdentifier(name)}`,
    };
  }

  /** The USING that follows a join's right side. */
  #usingAfter(side: Node | undefined): number | undefined {
    const { tokens } = this.#text;
    if (side && 'RangeVar' in side) return tableSpan(tokens, side.RangeVar).last + 1;
    const query = unwrap(unwrap(side, 'RangeSubselect')?.subquery, 'SelectStmt');
    const target = unwrap(query?.targetList?.[0], 'ResTarget');
    if (!target) return undefined;
    let at = tokens.at(target.location);
    while (!tokens.is(at, ')')) at = (tokens.is(at, '(') ? tokens.partner(at) : at) + 1;
    return tokens.seek(at + 1, 'using');
  }
}
