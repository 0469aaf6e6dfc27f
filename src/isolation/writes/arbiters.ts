import type { IndexElem, InferClause, Node } from '@pgsql/types';
import type { Index, Ingredients, Relation, UniqueKey } from '../../catalog/catalog.js';
import { someNode, stringsOf, unwrap, unwrapAll } from '../../sql/ast.js';
import { readString } from '../constants.js';

export interface Arbiters {
  readonly indexes: readonly Index[];
  /** They match only once the column is added to the target. */
  readonly needsColumn: boolean;
}

/**
 * The keys that a conflict target may mean: as it is written if any does, and otherwise with one more column.
 * Keys that match closely come first. A false match costs only an error, as Postgres has the last word.
 */
export function arbitersOf(
  { indexElems, whereClause }: InferClause,
  { indexes = [] }: Pick<Relation, 'indexes'>,
  column: string,
  beneath = (name: string) => name,
): Arbiters {
  const elements = unwrapAll(indexElems, 'IndexElem');
  const columns = elements.flatMap((element) => plainColumn(element) ?? []).map(beneath);
  const computed = ingredientsOf(
    elements.filter((element) => plainColumn(element) === undefined),
    beneath,
  );
  const condition = ingredientsOf(whereClause, beneath);

  const hasOptions = (key: UniqueKey) =>
    elements.every(
      ({ collation, opclass }) =>
        within(stringsOf(collation).slice(-1), key.collations) && within(stringsOf(opclass).slice(-1), key.classes),
    );
  /** 0 if it cannot be meant. A cast can make a column an expression, and a condition can imply an unlike one. */
  const likeness = (key: UniqueKey | undefined, plain: readonly string[]): number => {
    if (!key || !hasOptions(key) || !within(plain, key.columns) || (key.predicate && !whereClause)) return 0;
    const { expressions = NOTHING, predicate = NOTHING } = key;
    if (!same([...key.columns, ...expressions.columns], [...plain, ...computed.columns])) return 0;
    const isComputedAlike =
      same(key.columns, plain) && within(computed.functions, expressions.functions) && isPartOf(expressions, computed);
    if (key.expressions && columns.length === elements.length) return 0;
    const sharesText = predicate.texts.some((text) => condition.texts.includes(text));
    return 1 + (isComputedAlike ? 3 : 0) + (isPartOf(predicate, condition) ? 2 : Number(sharesText));
  };

  const ranked = [columns, [column, ...columns]].flatMap((plain) =>
    indexes.map((index) => ({ index, isWide: plain !== columns, rank: likeness(index.key, plain) })),
  );
  const highest = Math.max(1, ...ranked.map(({ rank }) => rank));
  const best = ranked.filter(({ rank }) => rank === highest);
  return { indexes: best.map(({ index }) => index), needsColumn: best[0]?.isWide === true };
}

const NOTHING: Ingredients = { columns: [], functions: [], texts: [] };

const within = (some: readonly string[], all: readonly string[]) => some.every((item) => all.includes(item));
const same = (one: readonly string[], other: readonly string[]) => within(one, other) && within(other, one);

/** Not by their functions: a key's include the casts that Postgres added. */
const isPartOf = (stored: Ingredients, written: Ingredients) =>
  within(stored.columns, written.columns) && within(stored.texts, written.texts);

const columnName = (node: Node | undefined) => unwrap(unwrap(node, 'ColumnRef')?.fields?.at(-1), 'String')?.sval;
const plainColumn = ({ name, expr }: IndexElem) => name ?? columnName(expr);

function ingredientsOf(tree: unknown, beneath: (name: string) => string): Ingredients {
  const [columns, functions, texts]: [string[], string[], string[]] = [[], [], []];
  someNode(tree, (node) => {
    const column = columnName(node);
    if (column !== undefined) columns.push(beneath(column));
    if ('FuncCall' in node) functions.push(...stringsOf(node.FuncCall.funcname).slice(-1));
    const text = readString(unwrap(node, 'A_Const'));
    if (text !== undefined) texts.push(Buffer.from(text).toString('hex'));
    return false;
  });
  return { columns, functions, texts };
}
