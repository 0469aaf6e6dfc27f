import type { CommonTableExpr, DoStmt, RangeVar, TypeName } from '@pgsql/types';
import { stringsOf, unwrap, unwrapAll } from '../../sql/ast.js';
import { parse } from '../../sql/parser.js';
import { Source } from '../../sql/source.js';
import { demand } from './requirements.js';

/** The one block that a plan may send. `?` is any string, and the brackets after EXISTS hold a query. */
const FRAME = `DECLARE path text := current_setting('search_path'); found boolean; BEGIN
  PERFORM set_config('search_path', 'pg_catalog, pg_temp', true); found := EXISTS ();
  PERFORM set_config('search_path', path, true);
  IF found THEN RAISE insufficient_privilege USING MESSAGE = ?, HINT = ?; END IF; END`;

const CATALOGS = ['pg_class', 'pg_depend', 'pg_namespace', 'pg_rewrite', 'pg_trigger'];
const FUNCTIONS =
  'parse_ident pg_identify_object pg_identify_object_as_address pg_my_temp_schema to_regclass to_regtype'.split(' ');
const TYPES = ['oid', 'regclass', 'regnamespace', 'text'];

function wordsOf(source: Source): string[] {
  const { tokens } = source;
  return Array.from({ length: tokens.count }, (_, at) => source.slice(tokens.start(at), tokens.end(at)));
}

/** Before DDL, a block may ask the catalogs what depends on an object, and fail. It can do nothing else. */
export function verifyDependencyCheck({ args }: DoStmt): void {
  const [option, another] = unwrapAll(args, 'DefElem');
  demand(option?.defname === 'as' && !another, 'a block has a language');
  const body = new Source(unwrap(option.arg, 'String')?.sval ?? '');
  const frame = wordsOf(new Source(FRAME));
  const opening = frame.indexOf('EXISTS') + 1;
  const closing = body.tokens.partner(opening);
  const words = wordsOf(body).toSpliced(opening + 1, closing - opening - 1);
  const fits = (word: string, at: number) => (frame[at] === '?' ? /^E?'/.test(word) : word === frame[at]);
  demand(words.length === frame.length && words.every(fits), 'a block does more than check');

  const [query, second] = parse(new Source(body.slice(body.tokens.end(opening), body.tokens.start(closing))));
  demand(query?.stmt && !second, 'a block does more than check');
  verifyReadsCatalogs(query.stmt, CATALOGS);
}

function verifyReadsCatalogs(value: object, around: readonly (string | undefined)[]): void {
  const { withClause } = value as { withClause?: { ctes?: { CommonTableExpr: CommonTableExpr }[] } };
  const tables = [...around, ...(withClause?.ctes ?? []).map((query) => query.CommonTableExpr.ctename)];
  for (const [field, child] of Object.entries(value)) {
    const isChange = /Stmt$|^(into|locking)Clause$/.test(field) && field !== 'SelectStmt';
    const isAllowed = {
      RangeVar: () => !(child as RangeVar).schemaname && tables.includes((child as RangeVar).relname),
      funcname: () => FUNCTIONS.includes(stringsOf(child).join('.')),
      typeName: () => TYPES.includes(stringsOf((child as TypeName).names).join('.')),
      A_Expr: () => child.name.length === 1,
    }[field];
    demand(!isChange && isAllowed?.() !== false, 'a block does more than read the catalogs');
    if (typeof child === 'object') verifyReadsCatalogs(child, tables);
  }
}
