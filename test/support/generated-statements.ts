import fc from 'fast-check';
import { type Context, QueryGrammar, qualify, RELATIONS, type Shape, seeing, TOP } from './query-grammar.js';

type Form = (grammar: StatementGrammar, context: Context) => string;

/** A table that takes any values in these columns. A `parent` column takes 1, 2 or 3. */
interface Target {
  table: string;
  integer: string;
  other: string;
  text: string;
  tenant?: string;
  parent?: string;
}

const TARGETS: Target[] = [
  { table: 'reviews', integer: 'stars', other: 'book_id', text: 'body', tenant: 'tenant_id' },
  { table: 'shelves', integer: 'id', other: 'book_id', text: 'label', tenant: 'store' },
  { table: 'sales', integer: 'id', other: 'book_id', text: 'buyer', tenant: 'tenant_id' },
  { table: 'archive.books', integer: 'id', other: 'author_id', text: 'title', tenant: 'tenant_id' },
  { table: 'opinions', integer: 'score', other: 'book', text: 'words' },
  { table: 'labelled', integer: 'id', other: 'book_id', text: 'label', tenant: 'shop' },
];

const VIEWS = ['opinions', 'labelled'];

const CHAINED_TARGETS: Target[] = [
  { table: 'chapters', integer: 'pages', other: 'part', text: 'heading', parent: 'book' },
  { table: 'margins', integer: 'line', other: 'size', text: 'remark', parent: 'chapter' },
];

const CHAINED: Record<string, Shape> = {
  books: RELATIONS.books,
  stock: RELATIONS.stock,
  chapters: { integers: ['id', 'book', 'pages'], texts: ['heading'] },
  margins: { integers: ['chapter', 'line', 'size'], texts: ['remark'] },
};

/** What statements may name in the plain shop, and in each of its variants. */
const VOCABULARIES = {
  plain: { relations: RELATIONS, targets: TARGETS },
  through: { relations: CHAINED, targets: CHAINED_TARGETS },
  role: {
    relations: {
      ...RELATIONS,
      ...CHAINED,
      authors: { integers: ['id', 'fee'], texts: ['name'] },
      reviews: { integers: ['id', 'book_id', 'stars'], texts: ['body', 'reader'] },
      stock: { integers: ['book_id', 'copies', 'cost'], texts: ['note'] },
      chapters: { ...CHAINED.chapters, texts: ['heading', 'editor'] },
    },
    targets: [...TARGETS, ...CHAINED_TARGETS],
  },
};

export type Vocabulary = keyof typeof VOCABULARIES;

class StatementGrammar extends QueryGrammar {
  readonly targets: Target[];

  constructor(draw: fc.GeneratorValue, vocabulary: Vocabulary) {
    super(draw, VOCABULARIES[vocabulary].relations);
    this.targets = VOCABULARIES[vocabulary].targets;
  }
}

/** A CTE never hides the table that a statement writes. */
function target(grammar: StatementGrammar, context: Context, choices = grammar.targets) {
  const chosen = grammar.pick(choices);
  const alias = grammar.alias();
  const returning = grammar.pick(['', ` RETURNING ${alias}.*`]);
  return { ...chosen, alias, returning, row: seeing(context, qualify(alias, grammar.relations[chosen.table])) };
}

/** The rest of an UPDATE or a DELETE. What it joins decides only which rows are written, never with what. */
function reach(grammar: QueryGrammar, context: Context, row: Context, keyword: string) {
  const joined = () => {
    const from = grammar.from(context);
    const link = `${grammar.pick(row.columns.integers)} = ${grammar.pick(from.shape.integers)}`;
    return ` ${keyword} ${from.sql} WHERE ${link} ${grammar.pick(['AND', 'OR'])} ${grammar.condition(seeing(row, from.shape))}`;
  };
  return grammar.pick([() => grammar.where(row), joined])();
}

const insert: Form = (grammar, context) => {
  const { table, alias, integer, other, text, tenant, parent, returning } = target(grammar, context);
  const values = (more = '') => `(${grammar.integer(context)}, 2, 'new'${more})`;
  const underParent = [
    () => `, ${parent}) VALUES ${values(', 1')}, ${values(', 1 + 2')}`,
    () => `, ${parent}) SELECT q.*, 2 FROM (${grammar.query(context)}) q`,
  ];
  const underTenant = [
    () => `) ${grammar.query(context)}`,
    () => `) VALUES ${values()}, ${values()}`,
    ...(tenant
      ? [
          () => `, ${tenant}) VALUES ${values(`, '7'`)}, ${values(', DEFAULT')}`,
          () => `, ${tenant}) SELECT q.*, stores.id FROM (${grammar.query(context)}) q, stores`,
        ]
      : []),
  ];
  const rest = grammar.pick(parent ? underParent : underTenant);
  return `INSERT INTO ${table} AS ${alias} (${integer}, ${other}, ${text}${rest()}${returning}`;
};

const upsert: Form = (grammar, context) => {
  const row = seeing(context, qualify('stock', grammar.relations.stock));
  const action = grammar.pick([
    () => 'NOTHING',
    () => `UPDATE SET copies = excluded.copies + ${grammar.integer(row)}${grammar.where(row)}`,
  ]);
  return `INSERT INTO stock (book_id, copies) SELECT a, max(b) FROM (${grammar.query(context)}) q GROUP BY a
    ON CONFLICT (tenant_id, book_id) DO ${action()} RETURNING *`;
};

const update: Form = (grammar, context) => {
  const { table, alias, integer, text, parent, row, returning } = target(grammar, context);
  const moved = parent ? grammar.pick(['', `, ${parent} = 2`, `, ${parent} = 4 - ${alias}.${parent}`]) : '';
  const set = `${integer} = ${grammar.integer(row)}, ${text} = 'changed'${moved}`;
  return `UPDATE ${table} AS ${alias} SET ${set}${reach(grammar, context, row, 'FROM')}${returning}`;
};

const remove: Form = (grammar, context) => {
  const { table, alias, row, returning } = target(grammar, context);
  return `DELETE FROM ${table} AS ${alias}${reach(grammar, context, row, 'USING')}${returning}`;
};

/** Each row of the source has a key of its own, so no row of the target is met twice. */
const merge =
  (isModern: boolean): Form =>
  (grammar, top) => {
    const context = { ...top, depth: 2 };
    const choices = grammar.targets.filter(({ table }) => isModern || !VIEWS.includes(table));
    const { table, alias, integer, other, text, parent, row, returning } = target(grammar, context, choices);
    const [column, value] = parent ? [`, ${parent}`, ', 3'] : ['', ''];
    const source = seeing(context, qualify('s', { integers: ['a', 'b'], texts: ['t'] }));
    const both = seeing(row, source.columns);
    const and = (scope: Context) => grammar.pick([() => '', () => ` AND (${grammar.condition(scope)})`])();
    const change = (scope: Context) =>
      grammar.pick([() => 'DELETE', () => `UPDATE SET ${integer} = ${grammar.integer(scope)}, ${text} = 'merged'`])();
    const key = grammar.pick([`${alias}.${other}`, `${alias}.${other} + 0`]);
    const unmatched = () => ` WHEN NOT MATCHED BY SOURCE${and(row)} THEN ${change(row)}`;
    return `MERGE INTO ${table} AS ${alias}
      USING (SELECT a, max(b) AS b, max(t) AS t FROM (${grammar.query(context)}) q GROUP BY a) s ON ${key} = s.a${and(both)}
      WHEN MATCHED${and(both)} THEN ${change(both)}
      WHEN NOT MATCHED${and(source)} THEN INSERT (${integer}, ${other}, ${text}${column}) VALUES (s.b, s.a, s.t${value})
      ${isModern ? grammar.pick([() => '', unmatched])() + returning : ''}`;
  };

/** A write stands alone, under CTEs that hide tables, or inside a CTE. */
const placed =
  (write: Form): Form =>
  (grammar, top) => {
    const context = { ...top, depth: 2 };
    return grammar.pick([
      () => write(grammar, context),
      () => grammar.withCtes(context, (scope) => write(grammar, scope)),
      () => `WITH written AS (${write(grammar, context)}) ${grammar.select(context)}`,
    ])();
  };

/** Another kind of statement needs only a form here. */
const FORMS: Record<string, Form> = {
  select: (grammar, context) => grammar.query(context),
  insert: placed(insert),
  upsert: placed(upsert),
  update: placed(update),
  delete: placed(remove),
  merge: merge(false),
  'modern merge': merge(true),
};

/** The first Postgres that has a kind of statement. */
export const SINCE = { merge: 15, 'modern merge': 17 };

export const KINDS = Object.keys(FORMS);

/** Statements of one kind for the shop with integer ids. */
export const generated = (kind: string, vocabulary: Vocabulary = 'plain') =>
  fc.noBias(fc.gen()).map((draw) => FORMS[kind](new StatementGrammar(draw, vocabulary), TOP));
