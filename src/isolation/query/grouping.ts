import type { Node, ResTarget } from '@pgsql/types';
import { firstLocation, isStar, required, someNode, unwrap } from '../../sql/ast.js';
import { quoteIdentifier } from '../../sql/quote.js';
import { spanOf } from '../../sql/tokens.js';
import { readInteger } from '../constants.js';
import { columnOf, rowOf } from '../guards/row.js';
import { storedColumns } from '../unseen/unseen.js';
import { subqueryName } from './aliases.js';
import { implicitName, targetColumns } from './output-columns.js';
import type { FromItem } from './place.js';
import { type InQuery, type Meaning, meaningsOf, type Path, pathOf } from './resolve.js';

const WITHOUT_EQUALITY = new Set(['json', '_json', 'xml', 'point', 'polygon', 'box', 'circle', 'line', 'lseg', 'path']);

/** The columns that a key of GROUP BY lists: those that are in every grouping set, and those in any. */
interface Listed {
  readonly always: readonly Meaning[];
  readonly ever: readonly Meaning[];
}

/**
 * GROUP BY a table's primary key lets a query use the table's other columns. A subquery has no key, so where a table
 * becomes one, those columns join the GROUP BY, which changes no group. So does an unseen tenant column in the key.
 */
export function keepKeyGrouping(keys: readonly Node[], targets: readonly ResTarget[], place: InQuery): void {
  const { draft, text, level } = place;
  const items = [...level.names.values()]
    .flat()
    .filter(({ source }) => source?.isSubquery && source.relation.primaryKey.length > 0);
  if (items.length === 0) return;
  for (const { unseen } of items) if (unseen) unseen.needsTable = true;

  draft.afterWalk(() => {
    const changed = items.filter(({ source, unseen }) => unseen || source?.isSubquery?.());
    if (changed.length === 0) return;
    const { always, ever } = together(keys.map((key) => listedBy(key, targets, place)));
    const hasStar = someNode(targets, (node) => isStar(node));
    const added = changed.flatMap((item) => {
      const source = required(item.source);
      const { names } = item.columns();
      const columns = storedColumns(item);
      const { primaryKey } = source.relation;
      const unseen = item.unseen?.column.name;
      const isAmong = (meanings: readonly Meaning[], index: number) =>
        meanings.some((meaning) => meaning.column === names[index] && holds(meaning.item, item, meaning.column ?? ''));
      const key = columns.flatMap(({ name }, index) => (primaryKey.includes(name) && name !== unseen ? index : []));
      if (key.length === 0 || !key.every((index) => isAmong(always, index))) return [];
      if (!source.isSubquery?.()) {
        return unseen && primaryKey.includes(unseen)
          ? `${columnOf(rowOf(source.table, source.relation), unseen)}, `
          : [];
      }
      const qualifier = subqueryName(source, draft);
      const isWhole = item.unseen?.isUsedWhole === true;
      const usesAll = hasStar || !!item.unseen?.rows.length;
      const others = columns.flatMap(({ baseType }, index) => {
        const column = names[index] ?? '';
        const isNameable = names.indexOf(column) === names.lastIndexOf(column);
        const isUsed = isNameable && (usesAll || draft.named.has(column)) && !WITHOUT_EQUALITY.has(baseType.name);
        // One that a grouping set lists must stay NULL in the others.
        return isUsed && !isAmong(ever, index) ? `${qualifier}.${quoteIdentifier(column)}, ` : [];
      });
      return isWhole ? [...others, `${qualifier}.*, `] : others;
    });
    let first = text.tokens.at(firstLocation(required(keys[0])));
    while (text.tokens.is(first - 1, '(')) first -= 1;
    if (added.length > 0) text.prepend(spanOf(first, text.tokens.count - 1), added.join(''));
  });
}

/** Whether the column of a join is simply that of this item. */
function holds(outer: FromItem, item: FromItem, column: string): boolean {
  if (outer === item || outer.name !== undefined) return outer === item;
  const { merged, sides = [] } = outer;
  if (!merged?.has(column)) return sides.some((side) => holds(side, item, column));
  return merged.sides.every((side) => holds(side, item, column));
}

const together = (parts: readonly Listed[]): Listed => ({
  always: parts.flatMap(({ always }) => always),
  ever: parts.flatMap(({ ever }) => ever),
});

function listedBy(key: Node, targets: readonly ResTarget[], place: InQuery): Listed {
  const members = unwrap(key, 'RowExpr')?.args ?? unwrap(key, 'GroupingSet')?.content;
  const parts = members?.map((member) => listedBy(member, targets, place)) ?? [];
  if ('RowExpr' in key) return together(parts);
  if ('GroupingSet' in key) {
    const isInAll = ({ item, column }: Meaning) =>
      parts.every(({ always }) => always.some((other) => other.item === item && other.column === column));
    const always = key.GroupingSet.kind === 'GROUPING_SET_SETS' ? (parts[0]?.always.filter(isInAll) ?? []) : [];
    return { always, ever: together(parts).ever };
  }
  const meant = columnsMeant(pathIn(key), place);
  const meanings = meant.length > 0 ? meant : columnsMeant(namedTarget(key, targets, place), place);
  return { always: meanings, ever: meanings };
}

const pathIn = (node: Node | undefined): Path => pathOf(unwrap(node, 'ColumnRef') ?? {});

function columnsMeant(path: Path | undefined, place: InQuery): Meaning[] {
  const meanings = path?.length ? meaningsOf(path, place) : [];
  return meanings.filter(({ isDoubtful, column, at }) => !isDoubtful && column !== undefined && at === place);
}

/** A key that is no column may be the place or the name of an item of the select list. */
function namedTarget(key: Node, targets: readonly ResTarget[], { level }: InQuery): Path | undefined {
  let ordinal = readInteger(unwrap(key, 'A_Const'));
  if (!ordinal) {
    const [column, more] = pathIn(key);
    const target = targets.find(({ name, val }) => (name ?? implicitName(val)) === column);
    return column === undefined || more !== undefined ? undefined : pathIn(target?.val);
  }
  for (const target of targets) {
    const { names, complete } = targetColumns(target, level);
    if (!complete) return undefined;
    const path = pathIn(target.val);
    if (ordinal > names.length) ordinal -= names.length;
    else if (!isStar(target.val)) return path;
    else {
      const name = names[ordinal - 1];
      return names.indexOf(name) === names.lastIndexOf(name) ? [...path.slice(0, -1), name] : undefined;
    }
  }
  return undefined;
}
