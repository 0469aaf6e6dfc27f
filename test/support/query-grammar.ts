import fc from 'fast-check';

/** The columns of something in a FROM list, by type. */
export interface Shape {
  readonly integers: readonly string[];
  readonly texts: readonly string[];
}

/** What a piece of SQL can name where it stands. */
export interface Context {
  readonly depth: number;
  /** CTEs, which hide tables of the same name. */
  readonly ctes: readonly string[];
  /** Qualified columns, of this query and of those around it. */
  readonly columns: Shape;
}

/** A view or any other readable relation needs only a line here. */
export const RELATIONS: Record<string, Shape> = {
  authors: { integers: ['id', 'mentor_id', 'tenant_id'], texts: ['name'] },
  books: { integers: ['id', 'author_id'], texts: ['title', 'genre'] },
  reviews: { integers: ['id', 'book_id', 'stars'], texts: ['body'] },
  shelves: { integers: ['id', 'book_id'], texts: ['label', 'store'] },
  stock: { integers: ['book_id', 'copies'], texts: ['note'] },
  sales: { integers: ['id', 'book_id'], texts: ['buyer'] },
  notices: { integers: ['id'], texts: ['body'] },
  genres: { integers: ['rank'], texts: ['code'] },
  sold: { integers: ['book_id', 'copies'], texts: ['buyer'] },
  best_sellers: { integers: ['id', 'copies'], texts: ['title'] },
  opinions: { integers: ['book', 'score', 'doubled'], texts: ['words'] },
  labelled: { integers: ['id', 'book_id'], texts: ['label'] },
  'archive.books': { integers: ['id', 'author_id'], texts: ['title'] },
};

/** Every generated query gives these columns, so that any of them fits wherever another does. */
const QUERY: Shape = { integers: ['a', 'b'], texts: ['t'] };
const NOTHING: Shape = { integers: [], texts: [] };

export const TOP: Context = { depth: 3, ctes: [], columns: NOTHING };

const both = (left: Shape, right: Shape): Shape => ({
  integers: [...left.integers, ...right.integers],
  texts: [...left.texts, ...right.texts],
});
export const qualify = (alias: string, { integers, texts }: Shape): Shape => ({
  integers: integers.map((column) => `${alias}.${column}`),
  texts: texts.map((column) => `${alias}.${column}`),
});
export const seeing = (context: Context, shape: Shape): Context => ({
  ...context,
  columns: both(context.columns, shape),
});
const deeper = (context: Context): Context => ({ ...context, depth: context.depth - 1 });

/** Writes random queries on the shop. No result depends on the order in which Postgres meets rows. */
export class QueryGrammar {
  private aliases = 0;

  constructor(
    private readonly draw: fc.GeneratorValue,
    readonly relations = RELATIONS,
  ) {}

  pick<T>(choices: readonly T[]): T {
    return choices[this.draw(fc.nat, 9_999) % choices.length];
  }

  /** The forms in `nested` hold further queries or joins, and are left out at the depth limit. */
  oneOf<T>(context: Context, flat: (() => T)[], nested: (() => T)[] = []): T {
    return this.pick(context.depth > 0 ? [...flat, ...nested] : flat)();
  }

  alias(): string {
    return `r${++this.aliases}`;
  }

  query(context: Context): string {
    const inner = deeper(context);
    const select = () => this.select(context);
    return this.oneOf(
      context,
      [select, select],
      [
        () =>
          `(${this.query(inner)}) ${this.pick(['UNION', 'UNION ALL', 'EXCEPT', 'INTERSECT'])} (${this.query(inner)})`,
        () => this.withCtes(context, (scope) => this.select(scope)),
      ],
    );
  }

  /** Each CTE takes a table's name, and sees only the CTEs before it. */
  withCtes(context: Context, body: (context: Context) => string): string {
    const names = new Set([this.pick(['books', 'authors', 'reviews']), this.pick(['books', 'genres', 'stock'])]);
    let scope = context;
    const ctes = [...names].map((name) => {
      const cte = `${name} AS (${this.query({ ...scope, depth: context.depth - 2 })})`;
      scope = { ...scope, ctes: [...scope.ctes, name] };
      return cte;
    });
    return `WITH ${ctes.join(', ')} ${body(scope)}`;
  }

  select(context: Context): string {
    const from = this.from(context);
    const row = seeing(deeper(context), from.shape);
    const source = `FROM ${from.sql}${this.where(row)}`;
    const [number, text] = [this.pick(from.shape.integers), this.pick(from.shape.texts)];
    const plain = () => `${this.integer(row)} AS a, ${number} AS b, ${text} AS t ${source}`;
    return this.oneOf(context, [
      () => `SELECT ${plain()}`,
      () => `SELECT DISTINCT ${plain()}`,
      () => `SELECT ${plain()} ORDER BY 1 DESC, 2, 3 LIMIT 3`,
      () => `SELECT ${number} AS a, count(*)::int AS b, max(${text}) AS t ${source} GROUP BY 1`,
      () => `SELECT ${number} AS a, (count(*) OVER (PARTITION BY ${number}))::int AS b, ${text} AS t ${source}`,
    ]);
  }

  from(context: Context): { sql: string; shape: Shape } {
    const inner = deeper(context);
    const relation = () => this.relation(context);
    const join = () => this.join(inner);
    return this.oneOf(context, [relation, relation], [join, join, join, () => this.derived(inner)]);
  }

  where(context: Context): string {
    return this.pick([() => '', () => ` WHERE ${this.condition(context)}`])();
  }

  integer(context: Context): string {
    const column = () => this.pick([...context.columns.integers, '1']);
    const aggregate = () =>
      `(SELECT ${this.pick(['count(*)::int', 'max(a)', 'min(b)'])} FROM ${this.derived(deeper(context)).sql})`;
    return this.oneOf(
      context,
      [column, column, () => `coalesce(${column()}, 0) + 1`],
      [aggregate, () => `CASE WHEN ${this.condition(deeper(context))} THEN ${column()} ELSE 0 END`],
    );
  }

  condition(context: Context): string {
    const inner = deeper(context);
    return this.oneOf(
      context,
      [
        () => `${this.integer(inner)} ${this.pick(['=', '<>', '<', '>='])} ${this.pick([1, 2, 3, 8])}`,
        () => `${this.integer(inner)} IS ${this.pick(['NULL', 'NOT NULL'])}`,
        () => `${this.pick([...context.columns.texts, `'é'`])} ${this.pick(['LIKE', 'NOT LIKE'])} '%o%'`,
      ],
      [
        () => `${this.condition(inner)} ${this.pick(['AND', 'OR', 'OR NOT'])} ${this.condition(inner)}`,
        () => `${this.pick(['EXISTS', 'NOT EXISTS'])} (${this.query(inner)})`,
        () => `${this.integer(inner)} ${this.pick(['IN', 'NOT IN'])} (SELECT a FROM ${this.derived(inner).sql})`,
      ],
    );
  }

  private relation({ ctes }: Context) {
    const name = this.pick([...Object.keys(this.relations), ...ctes, ...ctes]);
    const asIs = name.includes('.') || !(name in this.relations);
    const written = asIs ? name : this.pick([name, name, `"${name}"`, `public.${name}`]);
    const isCte = ctes.includes(name) && !written.includes('.');
    const alias = this.alias();
    return {
      sql: `${written} ${this.pick(['', 'AS '])}${alias}`,
      shape: qualify(alias, isCte ? QUERY : this.relations[name]),
    };
  }

  private derived(context: Context) {
    const alias = this.alias();
    return { sql: `(${this.query(context)}) ${alias}`, shape: qualify(alias, QUERY) };
  }

  private join(context: Context) {
    const left = this.from(context);
    const kind = this.pick(['JOIN', 'LEFT JOIN', 'RIGHT JOIN', 'FULL JOIN', 'CROSS JOIN', 'LEFT JOIN LATERAL']);
    const right = kind.endsWith('LATERAL') ? this.derived(seeing(context, left.shape)) : this.from(context);
    const shape = both(left.shape, right.shape);
    const extra = this.pick([() => '', () => ` AND (${this.condition({ ...deeper(context), columns: shape })})`]);
    const on = () => ` ON ${this.pick(left.shape.integers)} = ${this.pick(right.shape.integers)}${extra()}`;
    const rightSql = 'isJoin' in right ? `(${right.sql})` : right.sql;
    return { sql: `${left.sql} ${kind} ${rightSql}${kind === 'CROSS JOIN' ? '' : on()}`, shape, isJoin: true };
  }
}
