import { MARKER, RULES } from './shop-fixture.js';

/** More tables, rows and rules for the shop with integer ids. */
export interface Variant {
  readonly settings: object;
  /** Run after the shop's own structure, in the database behind the proxy and in the oracle's. */
  readonly structure: { readonly shared: string; readonly alone: string };
  /** Those that fern sees, and those that only the database behind the proxy holds. */
  readonly rows: { readonly seen: string; readonly unseen: string };
  /** Matches the values of hidden columns, where the oracle holds NULL. */
  readonly hidden?: RegExp;
}

const CHAIN = `
  CREATE TABLE chapters (id int UNIQUE, book int REFERENCES books, pages int, part int, heading text);
  CREATE TABLE margins (chapter int REFERENCES chapters (id) ON DELETE CASCADE, line int, size int, remark text);`;

/** Margins belong to a shop through chapters, and those through books. */
export const THROUGH: Variant = {
  settings: { tables: { ...RULES.tables, chapters: { through: 'book' }, margins: { through: 'chapter' } } },
  structure: { shared: CHAIN, alone: CHAIN },
  rows: {
    seen: `
      INSERT INTO chapters VALUES (1, 1, 8, 1, 'Harbour'), (2, 1, 3, 2, NULL), (3, 2, NULL, 1, 'Ebb');
      INSERT INTO margins VALUES (1, 1, 2, 'so true'), (1, 2, NULL, 'why'), (3, 3, 1, NULL);`,
    unseen: `
      INSERT INTO chapters VALUES (4, 101, 1, 3, '${MARKER} moss'), (8, 201, 2, 1, '${MARKER} reed'), (9, NULL, 3, 2, '${MARKER}');
      INSERT INTO margins VALUES (4, 1, 3, '${MARKER} moss'), (8, 4, 1, '${MARKER} reed'), (9, 2, 2, '${MARKER}'), (NULL, 3, 1, '${MARKER}');`,
  },
};

const SECRETS = { int: '424242', text: `${MARKER}-hidden` };
const HIDDEN = {
  authors: ['fee', 'int'],
  reviews: ['reader', 'text'],
  stock: ['cost', 'int'],
  chapters: ['editor', 'text'],
};
/** The role sees, and may write, only rows in which this column is not zero. */
const NOT_ZERO = { books: 'price', reviews: 'stars', sales: 'id', chapters: 'pages' };
const TABLES = 'stores genres authors books reviews shelves stock sales notices archive.books chapters margins';

const grant = (table: string) => ({
  allow: table === 'genres' ? ['select'] : ['select', 'insert', 'update', 'delete'],
  ...(NOT_ZERO[table] && { where: `${NOT_ZERO[table]} IS DISTINCT FROM :zero` }),
  ...(HIDDEN[table] && { hide: [HIDDEN[table][0]] }),
});

const hiddenColumns = (constraint: (type: string) => string) =>
  Object.entries(HIDDEN)
    .map(([table, [column, type]]) => `ALTER TABLE ${table} ADD ${column} ${type} ${constraint(type)};`)
    .join('');

/** The oracle refuses a new row outside the condition, as the proxy must. */
const REFUSALS = `
  CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE insufficient_privilege; END';
  ${Object.entries(NOT_ZERO)
    .map(
      ([table, column]) => `CREATE TRIGGER refuse AFTER INSERT OR UPDATE ON ${table}
        FOR EACH ROW WHEN (new.${column} = 0) EXECUTE FUNCTION refuse();`,
    )
    .join('')}`;

/** The same, with fern's login under a role that has row conditions and hidden columns. */
export const ROLE: Variant = {
  settings: {
    ...THROUGH.settings,
    roles: { clerk: Object.fromEntries(TABLES.split(' ').map((table) => [table, grant(table)])) },
    logins: { fern: { tenant: 'fern', role: 'clerk', attributes: { zero: 0 } } },
  },
  structure: {
    // NOT NULL shows a write that wipes a hidden value.
    shared: CHAIN + hiddenColumns((type) => `NOT NULL DEFAULT '${SECRETS[type]}'`),
    alone: CHAIN + hiddenColumns(() => '') + REFUSALS,
  },
  rows: {
    seen: THROUGH.rows.seen,
    unseen: `${THROUGH.rows.unseen}
      INSERT INTO books VALUES (8, 7, 3, '${MARKER} free book', 0, 'atlas');
      INSERT INTO reviews VALUES (8, 3, 0, '${MARKER} no stars', 7), (2, 1, 0, '${MARKER} no stars', 7);
      INSERT INTO sales VALUES (7, 0, 2, '${MARKER} voided');
      INSERT INTO chapters VALUES (5, 3, 0, 2, '${MARKER} no pages');`,
  },
  hidden: new RegExp(Object.values(SECRETS).join('|'), 'g'),
};
