import fc from 'fast-check';
import { type Context, QueryGrammar, qualify, RELATIONS, seeing, TOP } from './query-grammar.js';

type Form = (grammar: QueryGrammar, context: Context) => string;

/** Tables that take any values in these columns. */
const TARGETS: { table: string; integer: string; other: string; text: string; tenant?: string }[] = [
  { table: 'reviews', integer: 'stars', other: 'book_id', text: 'body', tenant: 'tenant_id' },
  { table: 'shelves', integer: 'id', other: 'book_id', text: 'label', tenant: 'store' },
  { table: 'sales', integer: 'id', other: 'book_id', text: 'buyer', tenant: 'tenant_id' },
  { table: 'archive.books', integer: 'id', other: 'author_id', text: 'title', tenant: 'tenant_id' },
  { table: 'opinions', integer: 'score', other: 'book', text: 'words' },
  { table: 'labelled', integer: 'id', other: 'book_id', text: 'label', tenant: 'shop' },
];

/** A CTE never hides the table that a statement writes. */
function target(grammar: QueryGrammar, context: Context, choices = TARGETS) {
  const chosen = grammar.pick(choices);
  const alias = grammar.alias();
  const returning = grammar.pick(['', ` RETURNING ${alias}.*`]);
  return { ...chosen, alias, returning, row: seeing(context, qualify(alias, RELATIONS[chosen.table])) };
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
  const { table, alias, integer, other, text, tenant, returning } = target(grammar, context);
  const values = (more = '') => `(${grammar.integer(context)}, 2, 'new'${more})`;
  const rest = grammar.pick([
    () => `) ${grammar.query(context)}`,
    () => `) VALUES ${values()}, ${values()}`,
    ...(tenant
      ? [
          () => `, ${tenant}) VALUES ${values(`, '7'`)}, ${values(', DEFAULT')}`,
          () => `, ${tenant}) SELECT q.*, stores.id FROM (${grammar.query(context)}) q, stores`,
        ]
      : []),
  ]);
  return `INSERT INTO ${table} AS ${alias} (${integer}, ${other}, ${text}${rest()}${returning}`;
};

const upsert: Form = (grammar, context) => {
  const row = seeing(context, qualify('stock', RELATIONS.stock));
  const action = grammar.pick([
    () => 'NOTHING',
    () => `UPDATE SET copies = excluded.copies + ${grammar.integer(row)}${grammar.where(row)}`,
  ]);
  return `INSERT INTO stock (book_id, copies) SELECT a, max(b) FROM (${grammar.query(context)}) q GROUP BY a
    ON CONFLICT (tenant_id, book_id) DO ${action()} RETURNING *`;
};

const update: Form = (grammar, context) => {
  const { table, alias, integer, text, row, returning } = target(grammar, context);
  const set = `${integer} = ${grammar.integer(row)}, ${text} = 'changed'`;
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
    const choices = isModern ? TARGETS : TARGETS.slice(0, 4);
    const { table, alias, integer, other, text, row, returning } = target(grammar, context, choices);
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
      WHEN NOT MATCHED${and(source)} THEN INSERT (${integer}, ${other}, ${text}) VALUES (s.b, s.a, s.t)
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
export const generated = (kind: string) => fc.noBias(fc.gen()).map((draw) => FORMS[kind](new QueryGrammar(draw), TOP));
