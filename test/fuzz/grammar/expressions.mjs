import { literal, TYPES, typesOf } from '../world/types.mjs';
import { NAMES } from '../world/world.mjs';
import { deeper, isNearest, isOnlyColumn } from './scope.mjs';

export const FAMILIES = ['integer', 'integer', 'integer', 'text', 'text', 'text', 'fraction', 'time', 'bytes', 'json'];
const ORDERED = ['integer', 'text', 'fraction', 'time'];

export const familyOf = (column) => TYPES[column.type].family;

/** Conversions from other families, with `@` for the operand. */
const SAFE = {
  integer: { text: ['length(@)'], time: ['extract(day FROM @)::int'], bytes: ['length(@)'], integer: ['(@ % 3)'] },
  fraction: { integer: ['(@ + 0.5)'], fraction: ['(- @)'] },
  text: {
    integer: ['(@)::text'],
    fraction: ['(@)::text'],
    time: ['(@)::text', "to_char(@, 'DD HH24')", "(@ - timestamp '2024-01-01')::text"],
    bytes: ['(@)::text'],
    json: ["(@ ->> 'k')"],
    text: ['lower(@)', "(@ || '1')", 'quote_ident(@)', "(('{NULL}'::text[])[1] || @)"],
  },
  time: { time: ['(@)::date', '(@)::timestamptz', "date_trunc('day', @)"] },
  bytes: { text: ["convert_to(@, 'UTF8')"] },
  json: { integer: ['to_jsonb(@)'], time: ['to_jsonb(@)'] },
};

/** The same, but these fail on some values, and mostly quote them. */
const RISKY = {
  integer: {
    text: ['(@)::int', 'CAST(@ AS bigint)', 'int4(@::numeric)'],
    integer: ['(60 / @)', '(@ * 100000)', '(@)::smallint'],
    fraction: ['(@)::int'],
    json: ["(@ ->> 'k')::int"],
  },
  fraction: { text: ['(@)::float8'], fraction: ['(@)::real', '(@)::numeric(9, 3)'] },
  text: { bytes: ["convert_from(@, 'UTF8')"], integer: ['chr(64 + (@)::int)'] },
  time: { time: ['(@)::timestamp'], integer: ['make_date(2024, 1, (@)::int)'] },
  bytes: { text: ['(@)::text::bytea'] },
  json: { text: ['(@)::text::jsonb'] },
};

/**
 * Writes expressions. No value depends on the order in which Postgres meets rows. `Queries` supplies the subqueries.
 * An input is written `«type:n»`, and becomes a literal or a parameter when the statement is sent.
 */
export class Expressions {
  /** The pieces of the text that shrinking may replace, as `{ kind, sql, simplest }`. */
  parts = [];
  used = { relations: [], columns: [] };

  constructor(world, { relations = world.relations, isView = false, qualifies = false } = {}) {
    Object.assign(this, { world, relations, isView, qualifies, random: world.random });
    // One fault in a text would hide the rest of it, so most texts have no wild name and many nothing risky.
    this.wildness = !isView && this.random.chance(0.15) ? 0.15 : 0;
    this.risk = !isView && this.random.chance(0.5) ? 3 : 0;
    this.unseenNames =
      !isView && this.random.chance(0.06) ? world.tables.flatMap(({ unseen }) => unseen?.name ?? []) : [];
    /** A view is made directly, so whatever in it counts or matches columns would take in the unseen one. */
    this.meetsUnseen = isView && world.hidesTenantColumn;
  }

  part(kind, simplest, sql) {
    this.parts.push({ kind, sql, simplest });
    return sql;
  }

  optional(share, write) {
    return this.random.chance(share) ? this.part('clause', '', write()) : '';
  }

  /** Now and then it is that of a tenant column that clients do not see. */
  nameOf({ name }) {
    return this.unseenNames.length > 0 && this.random.chance(0.3) ? this.random.pick(this.unseenNames) : name;
  }

  namesOf(columns) {
    return columns.map((column) => this.nameOf(column)).join(', ');
  }

  /** A value with no type of its own, which takes that of what it meets. */
  input(type) {
    return this.isView ? literal(this.random.pick(TYPES[type].own)) : `«${type}:${this.random.between(0, 11)}»`;
  }

  constant(family) {
    const type = this.random.pick(typesOf(family));
    const written = type === 'citext' ? 'public.citext' : type;
    const value = this.random.chance(0.3) ? this.input(type) : literal(this.random.pick(TYPES[type].own));
    return family === 'integer' && this.random.chance(0.6) ? `${this.random.between(1, 4)}` : `${value}::${written}`;
  }

  /** The ways to name an item that Postgres should understand, or now and then any way. */
  qualifier(scope, item) {
    const isWild = this.random.chance(this.wildness);
    if (isWild) return this.random.pick([item.name, `arch.${item.name}`, this.random.pick(NAMES)]);
    if (item.schema && (!isNearest(scope, item) || this.random.chance(0.4))) return `${item.schema}.${item.name}`;
    return isNearest(scope, item) ? item.name : undefined;
  }

  /** Some column that `suits`, as `{ sql, column }`, if there is one. */
  reference(scope, suits = () => true) {
    const { random } = this;
    const levels = random.chance(0.65) ? scope.levels.slice(0, 1) : scope.levels;
    const choices = levels.flat().flatMap((item) => item.columns.filter(suits).map((column) => ({ item, column })));
    for (const { item, column } of random.some(choices, 3)) {
      const isBare = random.chance(isOnlyColumn(scope, item, column) ? 0.3 : this.wildness);
      const qualifier = isBare ? '' : this.qualifier(scope, item);
      if (qualifier === undefined) continue;
      this.used.columns.push(column);
      const name = this.nameOf(column);
      if (isBare) return { sql: name, column };
      return { sql: !this.isView && random.chance(0.03) ? `(${qualifier}.*).${name}` : `${qualifier}.${name}`, column };
    }
    return undefined;
  }

  column(scope, family) {
    return this.reference(scope, (column) => familyOf(column) === family)?.sql ?? this.constant(family);
  }

  /** Mostly a family that some column in sight has. */
  family(scope) {
    const columns = scope.levels[0]?.flatMap((item) => item.columns) ?? [];
    const data = columns.filter(({ use }) => use !== 'key' && use !== 'tenant');
    return data.length > 0 && this.random.chance(0.7) ? familyOf(this.random.pick(data)) : this.random.pick(FAMILIES);
  }

  value(scope, family, size = 2) {
    if (size <= 0) return this.column(scope, family);
    const operand = (of = family) => this.value(scope, of, size - 1 - this.random.between(0, 1));
    const convert = (table) => {
      const seen = this.family(scope);
      const from = seen in table[family] ? seen : this.random.pick(Object.keys(table[family]));
      return this.random.pick(table[family][from]).replace('@', () => operand(from));
    };
    const sql = this.random.weighted(
      [8, () => this.column(scope, family)],
      [0.5, () => this.constant(family)],
      [2, () => convert(SAFE)],
      [this.risk, () => convert(RISKY)],
      [family === 'text' && 0.7, () => `(${this.constant(this.random.pick(FAMILIES))})::text`],
      [
        1.5,
        () =>
          `${this.random.pick(['coalesce', 'coalesce', 'greatest', 'nullif'])}(${operand()}, ${this.#other(scope, family)})`,
      ],
      [0.5, () => `CASE WHEN ${this.condition(scope, size - 1)} THEN ${operand()} ELSE ${operand()} END`],
      [0.3, () => `CASE ${this.#comparison(scope, 'WHEN')} THEN ${operand()} END`],
      [family === 'text' && scope.levels.length > 0 && 1.5, () => this.#wholeRow(scope)],
      [scope.depth > 0 && 1.5, () => this.scalar(deeper(scope), family, ORDERED.includes(family))],
    );
    return this.part(family, `NULL::${typesOf(family)[0]}`, sql);
  }

  #other(scope, family) {
    return this.random.chance(0.6) ? this.constant(family) : this.column(scope, family);
  }

  /** A whole row, or `t.f`, which is a call unless `t` has such a column. */
  #wholeRow(scope) {
    const { random, world } = this;
    const item = random.pick(scope.levels.flat());
    const row = this.qualifier(scope, item);
    // A view's whole row is a record, whose fields take the columns' aliases. Those of a named type do not.
    // A view's printed definition does not say which columns a join's row had.
    if (row === undefined || item.isRenamed || (item.isJoin && this.isView)) return this.constant('text');
    const { trusted, untrusted } = world.functions;
    const mayCall = !this.isView && (!this.qualifies || random.chance(0.1));
    return random.weighted(
      [2, () => `(${row}.*)::text`],
      [!this.meetsUnseen && 1, () => `ROW(${row}.*)::text`],
      [1, () => `to_jsonb(${row}.*)::text`],
      [0.3, () => `to_json(ARRAY[${row}.*])::text`],
      [0.3, () => `(${row}.* IS NOT NULL)::text`],
      [!row.includes('.') && 1, () => `concat(${row})`],
      [1, () => `${row}.${random.pick(['to_jsonb', 'row_to_json'])}::text`],
      [mayCall && 1, () => `${row}.${trusted}::text`],
      [mayCall && 1, () => `${row}.${random.pick(untrusted)}::text`],
      [mayCall && 0.2, () => `(${row}.*).${random.pick([trusted, ...untrusted])}::text`],
      [mayCall && 0.3, () => `public.${random.pick([trusted, trusted, ...untrusted])}(${row}.*)`],
    );
  }

  /** A column beside an input of its type. In another case, a text is equal only as `citext`. */
  #comparison(scope, operator, wrap = (input) => input) {
    const { sql, column } = this.reference(scope) ?? { sql: '1', column: { type: 'int' } };
    const input = column.type === 'citext' ? this.random.pick(["'open'", "'DONE'"]) : this.input(column.type);
    return `${sql} ${operator} ${wrap(input, column)}`;
  }

  condition(scope, size = 2) {
    const { random } = this;
    const family = this.family(scope);
    const value = (of = family) => this.value(scope, of, size);
    const operator = () => random.pick(['=', '<>', '<>', '<', '<=', '>=', 'IS DISTINCT FROM']);
    const smaller = () => this.condition(scope, size - 1);
    const patterns = ["LIKE '1%'", "NOT LIKE '%e'", "ILIKE 'o%'", "~ '[12]'", ...(this.risk ? ["LIKE 'SEC\\'"] : [])];
    const list = (input, { type }) => `(${input}, ${this.input(type)})`;
    const sql = random.weighted(
      [4, () => this.#comparison(scope, operator())],
      [1, () => this.#comparison(scope, random.pick(['IN', 'NOT IN']), list)],
      [4, () => `${value()} ${operator()} ${this.#other(scope, family)}`],
      [1.5, () => `${value()} IS ${random.pick(['NULL', 'NOT NULL', 'NOT NULL'])}`],
      [0.3, () => `${value()} BETWEEN SYMMETRIC ${this.constant(family)} AND ${this.constant(family)}`],
      [0.3, () => `${value()} = ANY (ARRAY[${this.constant(family)}, ${this.column(scope, family)}])`],
      [0.3, () => `(${value()}, ${value('integer')}) ${operator()} (${this.constant(family)}, 2)`],
      [1, () => `${value('text')} ${random.pick(patterns)}`],
      [this.risk / 6, () => `'12' ${random.pick(['~', 'LIKE', 'SIMILAR TO'])} ${value('text')}`],
      [size > 0 && 2.5, () => `(${smaller()} ${random.pick(['AND', 'OR', 'OR', 'OR NOT'])} ${smaller()})`],
      [scope.depth > 0 && 2, () => `${random.pick(['', '', 'NOT '])}EXISTS (${this.query(deeper(scope)).sql})`],
      [
        scope.depth > 0 && 1.5,
        () =>
          `${value()} ${random.pick(['IN', 'IN', 'NOT IN', '>= ALL'])} (${this.query(deeper(scope), [family]).sql})`,
      ],
    );
    return this.part('condition', 'true', sql);
  }

  where(scope, share = 0.6) {
    return this.optional(share, () => ` WHERE ${this.condition(scope)}`);
  }
}
