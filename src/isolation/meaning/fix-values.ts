import type { A_Expr, FuncCall, Node } from '@pgsql/types';
import type { Type } from '../../catalog/catalog.js';
import { itemsOf, kindOf, stringsOf, unwrap, unwrapAll } from '../../sql/ast.js';
import { expressionSpan, operandSpan } from '../../sql/expression-span.js';
import { quoteLiteral } from '../../sql/quote.js';
import type { Splicer } from '../../sql/splicer.js';
import { spanOf } from '../../sql/tokens.js';
import { readString } from '../constants.js';
import { typeByOid, withHeldTypes } from '../names/types.js';
import { MATCHES } from '../qualified-operators.js';
import { choicesOf, known, nameOf, type OperandTypes, selectedBy, type Typing, widestTime } from './operand-types.js';
import { nodesOf } from './passage.js';
import { isUtc, READ_AS_TEXT, READ_BY_FUNCTION, READ_BY_TYPE } from './value-settings.js';

const COMPARISONS = ['=', '<>', '<', '<=', '>', '>='];
const LOCAL_TYPES = ['date', 'timestamp', 'time'];
const STRING_TYPES = ['text', 'varchar', 'bpchar', 'name'];
const PRINTS_ITS_ARGUMENTS = /^(concat|format|quote_|text$|array_to_|row_to_|to_json|json|xml)/;

const ISO_LOCAL = /^\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?$/;
const NEEDS_NO_SETTING =
  /^(\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d(\.\d+)?)? ?(Z|UTC|[+-]\d\d(:?\d\d)?)|-?infinity|epoch)$/i;
const MONTH = '(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*';
const NAMES_ITS_MONTH = new RegExp(
  `^(${MONTH} \\d\\d?,?|\\d\\d?[ -]${MONTH})[ -]\\d{4}( \\d\\d?:\\d\\d(:\\d\\d)?)?$`,
  'i',
);
const DAYS_AHEAD = new Map([
  ['yesterday', -1],
  ['today', 0],
  ['tomorrow', 1],
]);
const YEAR_LAST = /^(\d\d?)[-/.](\d\d?)[-/.](\d{4})/;
const YEAR_FIRST: Readonly<Record<string, string>> = { MDY: '\\3-\\1-\\2', DMY: '\\3-\\2-\\1' };
/** For Postgres to test an attribute by: it has no full year, or neither begins with it nor names its month. */
const IS_AMBIGUOUS = `(?i)^(?! *[0-9]{4}|(?=.*${MONTH}).*[ ,-][0-9]{4}( |$)|-?infinity$|epoch$)`;
/** For Postgres to test an attribute by: something other than AM or PM follows its time of day. */
const HAS_ZONE = '(?i):[0-9]{2}([.][0-9]+)? *([ap]m *)?([-+]|(?![ap]m)[a-z])';
const CLOCK_UNITS = /^(\s*[\d.]+\s*(hour|minute|min|second|sec)s?)+$/i;
const CALENDAR_UNITS = /^(\s*\d+\s*(day|week|month|year)s?)+$/i;

/** Nodes that convert none of their values. */
const PASSIVE = new Set(
  `A_Const A_Indices A_Indirection A_Star Alias BoolExpr BooleanTest CaseWhen CollateClause ColumnRef CommonTableExpr
  Integer List NamedArgExpr NullTest ParamRef RangeFunction RangeSubselect RangeVar ResTarget SortBy String`.split(
    /\s+/,
  ),
);

const literalOf = (node: Node | undefined) => readString(unwrap(node, 'A_Const'));

/** Edits a condition to use the server's own time zone and date order, and finds the settings that it still reads. */
export class FixedValues {
  readonly settings = new Set<string>();
  readonly #mentioned = new Set<Type>();
  #inDoubt = false;
  readonly #zone: string;
  readonly #text: Splicer;
  readonly #types: OperandTypes;

  constructor(text: Splicer, types: OperandTypes) {
    this.#text = text;
    this.#types = types;
    this.#zone = quoteLiteral(types.scope.catalog.settings.timezone ?? 'UTC');
  }

  apply(root: Node): this {
    for (const node of nodesOf(root)) {
      const type = known(this.#types.of(node));
      if (type) this.#mentioned.add(type);
      else if ('ColumnRef' in node)
        for (const each of this.#types.candidatesFor(node.ColumnRef)) this.#mentioned.add(each);
      this.#visit(node, type);
    }
    // A value whose type is not plain may have any type that the condition deals in.
    if (this.#inDoubt) for (const type of this.#mentioned) this.#reads(type);
    return this;
  }

  #visit(node: Node, type: Type | undefined): void {
    const choices = choicesOf(node) ?? unwrap(node, 'A_ArrayExpr')?.elements;
    if (choices) this.#unify(choices);
    if ('A_Expr' in node) this.#operation(node.A_Expr);
    else if ('TypeCast' in node) this.#cast(node, node.TypeCast.arg, type);
    else if ('FuncCall' in node) this.#call(node.FuncCall, type);
    else if ('SQLValueFunction' in node) this.#clock(node, nameOf(type) ?? '');
    else if ('SubLink' in node) {
      if (node.SubLink.testexpr) this.#unify([node.SubLink.testexpr, selectedBy(node)]);
    } else if ('CaseExpr' in node) {
      const { arg, args } = node.CaseExpr;
      if (arg) this.#unify([arg, ...unwrapAll(args, 'CaseWhen').map(({ expr }) => expr)]);
    } else if ('SelectStmt' in node) this.#inDoubt ||= !!(node.SelectStmt.larg ?? node.SelectStmt.valuesLists);
    else if ('JoinExpr' in node) this.#inDoubt ||= !!(node.JoinExpr.usingClause ?? node.JoinExpr.isNatural);
    else this.#inDoubt ||= !choices && !PASSIVE.has(kindOf(node) ?? '');
  }

  /** A value of this type is converted in a way that has no fixed form. */
  #reads(typing: Typing, asText = false): void {
    const { scope } = this.#types;
    this.#inDoubt ||= typing === undefined;
    for (const oid of withHeldTypes(typing && typing !== 'untyped' ? [typing.oid] : [], scope)) {
      const name = nameOf(typeByOid(oid, scope)) ?? '';
      const settings = READ_BY_TYPE.get(name) ?? (asText ? READ_AS_TEXT.get(name) : undefined);
      for (const setting of settings ?? []) this.settings.add(setting);
    }
  }

  #wrap(node: Node, before: string, after: string): void {
    this.#text.wrap(expressionSpan(node, this.#text.source), before, after);
  }

  #replace(node: Node, added: string): void {
    this.#text.replace(expressionSpan(node, this.#text.source), added);
  }

  #inZone(value: string): string {
    return `pg_catalog.timezone(${this.#zone}, ${value})`;
  }

  get #today(): string {
    return `${this.#inZone('pg_catalog.now()')}::pg_catalog.date`;
  }

  #toLocal(node: Node): void {
    this.#wrap(node, `pg_catalog.timezone(${this.#zone}, `, ')');
  }

  #fromLocal(node: Node): void {
    this.#wrap(node, `pg_catalog.timezone(${this.#zone}, (`, ')::pg_catalog.timestamp)');
  }

  /** Values that Postgres brings to one type. */
  #unify(nodes: readonly (Node | undefined)[]): void {
    const types = nodes.map((node) => this.#types.of(node));
    const common = [widestTime(types), ...types].map(known).find((type) => type);
    for (const [at, node] of nodes.entries()) {
      const type = types[at];
      if (!node || !type) this.#reads(common);
      else if (type === 'untyped') this.#input(node, common);
      else if (nameOf(common) === 'timestamptz' && LOCAL_TYPES.includes(nameOf(type) ?? '')) this.#fromLocal(node);
      else if (type !== common && (nameOf(common) === 'timetz' || type.kind === 'array')) this.#reads(common);
    }
  }

  /** A literal or an attribute that is read as this type. `whole` includes its cast, if it has one. */
  #input(node: Node, type: Type | undefined, whole = node): void {
    if (!type || unwrap(node, 'A_Const')?.isnull) return;
    const name = nameOf(type) ?? '';
    const literal = literalOf(node)?.trim();
    if (type.kind === 'array') this.#arrayInput(node);
    if (name === 'interval' && literal?.includes('-') === false) return;
    if (!['date', 'timestamp', 'timestamptz'].includes(name)) {
      if (name !== 'time' || !/^[\d:.]+$/.test(literal ?? '')) this.#reads(type);
    } else if (literal !== undefined) this.#dateLiteral(literal, type, whole);
    else this.#dateAttribute(`$${unwrap(node, 'ParamRef')?.number}::pg_catalog.text`, name, whole);
  }

  /** Postgres puts the year first, as the server's date order would, and fails on a value that is ambiguous even so. */
  #dateAttribute(attribute: string, type: string, whole: Node): void {
    const replacing = (text: string, pattern: string, added: string) =>
      `pg_catalog.regexp_replace(${text}, ${quoteLiteral(pattern)}, ${quoteLiteral(added)})`;
    const reordered = YEAR_FIRST[this.#order ?? ''];
    const iso = reordered ? replacing(attribute, YEAR_LAST.source, reordered) : attribute;
    const value = replacing(iso, IS_AMBIGUOUS, 'expected an ISO date, got ');
    if (type !== 'timestamptz') {
      this.#replace(whole, `${value}::pg_catalog.${type}`);
      return;
    }
    this.settings.add('timezone_abbreviations');
    const hasZone = `${attribute} ${MATCHES} ${quoteLiteral(HAS_ZONE)}`;
    const local = this.#inZone(`${value}::pg_catalog.timestamp`);
    this.#replace(whole, `CASE WHEN ${hasZone} THEN ${value}::pg_catalog.timestamptz ELSE ${local} END`);
  }

  get #order(): string | undefined {
    return this.#types.scope.catalog.settings.datestyle?.slice(-3);
  }

  #arrayInput(node: Node): void {
    if (literalOf(node)?.toLowerCase().includes('null') ?? true) this.settings.add('array_nulls');
  }

  #dateLiteral(literal: string, type: Type, whole: Node): void {
    const order = this.#order;
    const iso = literal.replace(YEAR_LAST, (written, first: string, second: string, year: string) => {
      const [month, day] = order === 'DMY' ? [second, first] : [first, second];
      return order === 'YMD' ? written : `${year}-${month.padStart(2, '0')}-${day.padStart(2, '0')}`;
    });
    const isInstant = type.name === 'timestamptz';
    const isLocal = ISO_LOCAL.test(iso) || NAMES_ITS_MONTH.test(iso);
    const days = DAYS_AHEAD.get(literal.toLowerCase());
    if (days !== undefined) {
      const day = `pg_catalog.date_pli(${this.#today}, ${days})`;
      this.#replace(
        whole,
        isInstant ? this.#inZone(`${day}::pg_catalog.timestamp`) : `${day}::pg_catalog.${type.name}`,
      );
    } else if (isInstant && isLocal) this.#replace(whole, this.#inZone(`${quoteLiteral(iso)}::pg_catalog.timestamp`));
    else if (!isLocal && !NEEDS_NO_SETTING.test(iso)) this.#reads(type);
    else if (iso !== literal) this.#replace(whole, `${quoteLiteral(iso)}::pg_catalog.${type.name}`);
  }

  #clock(node: Node, type: string): void {
    const isRounded = unwrap(node, 'SQLValueFunction')?.op?.endsWith('_N');
    if (LOCAL_TYPES.includes(type) && !isRounded)
      this.#replace(node, `${this.#inZone('pg_catalog.now()')}::pg_catalog.${type}`);
    else if (LOCAL_TYPES.includes(type) || type === 'timetz') this.settings.add('timezone');
  }

  #cast(whole: Node, value: Node | undefined, target: Type | undefined): void {
    const source = this.#types.of(value);
    const [from, to] = [nameOf(source) ?? '', nameOf(target) ?? ''];
    if (!value || source === target) return;
    if (source === 'untyped') this.#input(value, target, whole);
    else if (from === 'timestamptz' && LOCAL_TYPES.includes(to)) this.#toLocal(value);
    else if (to === 'timestamptz' && LOCAL_TYPES.includes(from)) this.#fromLocal(value);
    else if (!LOCAL_TYPES.includes(from) || !LOCAL_TYPES.includes(to)) {
      this.#reads(source, STRING_TYPES.includes(to) || !target?.builtIn);
      this.#reads(target);
    }
  }

  #operation({ kind, name, lexpr, rexpr }: A_Expr): void {
    const symbol = stringsOf(name).at(-1) ?? '';
    if (!lexpr || !rexpr) return;
    const [left, right] = [this.#types.of(lexpr), this.#types.of(rexpr)];
    if (kind === 'AEXPR_OP_ANY' || kind === 'AEXPR_OP_ALL') {
      if (right === 'untyped') this.#arrayInput(rexpr);
      const element = this.#types.base(known(right)?.holds[0]);
      if (element !== left) for (const type of [known(left), element]) if (type) this.#reads(type);
      this.#inDoubt ||= !known(left) && !element;
    } else if ('List' in rexpr) this.#unify([lexpr, ...itemsOf(rexpr)]);
    else if (COMPARISONS.includes(symbol)) this.#unify([lexpr, rexpr]);
    else if (symbol === '||') for (const type of [left, right]) this.#reads(type, true);
    else if (symbol === '@@' && nameOf(left) !== 'tsvector' && nameOf(left) !== 'jsonb')
      this.settings.add('default_text_search_config');
    else if (symbol === '+' || symbol === '-') this.#sum(lexpr, symbol, rexpr);
    else if (!left || !right) this.#inDoubt = true;
    else if (symbol === '*' && [left, right].some((type) => nameOf(type) === 'interval')) return;
    else if (left === 'untyped') this.#input(lexpr, known(right));
    else if (right === 'untyped') this.#input(rexpr, left);
  }

  #sum(lexpr: Node, symbol: string, rexpr: Node): void {
    const [left, right] = [lexpr, rexpr].map((node) => this.#types.of(node));
    const isInterval = nameOf(right) === 'interval';
    if (nameOf(left) !== 'timestamptz' || !isInterval) {
      const addsToInstant = symbol === '+' && [left, right].some((type) => nameOf(type) === 'timestamptz');
      if (addsToInstant || (symbol === '+' && right === 'untyped')) for (const type of [left, right]) this.#reads(type);
      else if (!isInterval || !known(left)) this.#unify([lexpr, rexpr]);
      return;
    }
    // A day is as long as the zone makes it, and an hour is always an hour.
    const amount = literalOf(unwrap(rexpr, 'TypeCast')?.arg) ?? '';
    if (CLOCK_UNITS.test(amount)) return;
    if (!CALENDAR_UNITS.test(amount) && !isUtc(this.#types.scope.catalog.settings.timezone ?? '')) {
      this.settings.add('timezone');
      return;
    }
    const text = this.#text;
    const whole = spanOf(operandSpan(lexpr, text.source).first, operandSpan(rexpr, text.source).last);
    this.#toLocal(lexpr);
    text.wrap(whole, `pg_catalog.timezone(${this.#zone}, `, ')');
  }

  #call({ funcname, args = [] }: FuncCall, result: Type | undefined): void {
    const name = stringsOf(funcname).at(-1) ?? '';
    const [first, second, third] = args;
    const field = literalOf(first)?.toLowerCase();
    const operand = third ? undefined : nameOf(this.#types.of(second));
    const isStamp = operand === 'timestamp' || operand === 'timestamptz';
    const areInstants = (nodes: Node[]) => nodes.every((node) => nameOf(this.#types.of(node)) === 'timestamptz');
    const byName = READ_BY_FUNCTION.get(name);
    if (byName && args.length <= byName.upToArguments)
      for (const setting of byName.settings) this.settings.add(setting);

    if (name === 'timezone' && isStamp) {
      if (!field || !(field.includes('/') || isUtc(field))) this.settings.add('timezone_abbreviations');
    } else if (name === 'date_trunc' && isStamp && second) {
      if (operand === 'timestamptz') this.#wrap(second, '(', `), ${this.#zone}`);
    } else if (name === 'date_trunc' && operand === 'date' && second) {
      this.#wrap(second, `pg_catalog.timezone(${this.#zone}, (`, `)::pg_catalog.timestamp), ${this.#zone}`);
    } else if (name === 'to_char' && first && areInstants([first]) && !/tz|of/i.test(literalOf(second) ?? 'tz')) {
      this.#toLocal(first);
    } else if (name === 'age' && first && areInstants(args)) {
      for (const argument of args) this.#toLocal(argument);
      if (!second) this.#wrap(first, `${this.#today}::pg_catalog.timestamp, `, '');
    } else if ((name === 'extract' || name === 'date_part') && second && operand && field && !field.includes('zone')) {
      if (operand === 'timestamptz' && field !== 'epoch') this.#toLocal(second);
    } else if (name === 'date' && first && !second && nameOf(this.#types.of(first)) === 'timestamptz')
      this.#toLocal(first);
    else if (first && !['make_interval', 'make_date', 'make_timestamp', 'min', 'max', 'count'].includes(name)) {
      for (const argument of args) this.#reads(this.#types.of(argument), PRINTS_ITS_ARGUMENTS.test(name));
      this.#reads(result);
    }
  }
}
