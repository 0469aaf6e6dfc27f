import type { Node, ResTarget } from '@pgsql/types';
import { isStar, someNode, unwrap } from '../../sql/ast.js';
import { quoteIdentifier } from '../../sql/quote.js';
import { spanOf } from '../../sql/tokens.js';
import { implicitName } from './output-columns.js';
import type { Level, Place } from './place.js';

const WITHOUT_EQUALITY = new Set(['json', '_json', 'xml', 'point', 'polygon', 'box', 'circle', 'line', 'lseg', 'path']);

const pathOf = (node: Node | undefined) =>
  (unwrap(node, 'ColumnRef')?.fields ?? []).map((field) => unwrap(field, 'String')?.sval).reverse();

/**
 * GROUP BY a table's primary key lets a query use the table's other columns. A subquery has no key, so where a table
 * becomes one, those columns join the GROUP BY, which changes no group.
 */
export function keepKeyGrouping(keys: readonly Node[], targets: readonly ResTarget[], level: Level, place: Place) {
  const { draft, text } = place;
  const meaning = (key: Node): Node | undefined => {
    const ordinal = unwrap(key, 'A_Const')?.ival?.ival;
    if (ordinal)
      return targets.slice(0, ordinal).some(({ val }) => isStar(val)) ? undefined : targets[ordinal - 1]?.val;
    const [column, table] = pathOf(key);
    if (table !== undefined || level.roots.some((item) => item.columns().names.includes(column))) return key;
    return targets.find(({ name, val }) => column !== undefined && (name ?? implicitName(val)) === column)?.val;
  };

  for (const [name, [item]] of level.byName) {
    const { relation, isEnclosed } = item?.guarded ?? {};
    if (!item || !relation) continue;
    draft.afterWalk(() => {
      if (!isEnclosed?.()) return;
      const { names } = item.columns();
      const keyFor = (column: string) =>
        keys.find((key) => {
          const [written, table = name] = pathOf(meaning(key));
          return table === name && written === names[relation.columns.findIndex((each) => each.name === column)];
        });
      const [first, ...others] = relation.primaryKey.map(keyFor);
      if (!first || others.includes(undefined)) return;

      const hasStar = someNode(targets, (node) => isStar(node));
      const added = relation.columns.flatMap(({ baseType }, index) => {
        const column = names[index] ?? '';
        const isUsed = (hasStar || draft.named.has(column)) && !WITHOUT_EQUALITY.has(baseType.name);
        return isUsed ? `${quoteIdentifier(name)}.${quoteIdentifier(column)}, ` : [];
      });
      const { location } = unwrap(first, 'ColumnRef') ?? unwrap(first, 'A_Const') ?? {};
      const at = text.tokens.at(location);
      text.prepend(spanOf(at, text.tokens.count - 1), added.join(''));
    });
  }
}
