import { required } from '../../sql/ast.js';
import { quoteIdentifier } from '../../sql/quote.js';
import type { Draft } from '../draft.js';
import { unsupported } from '../refused.js';
import type { Level } from './level.js';
import type { FromItem, ItemSource, Place } from './place.js';

// The names that the rewriter gives to FROM items. They are known only after the walk. Each depends on its own query
// alone, so that two subqueries which Postgres finds equal stay equal.

export function freshAlias({ level, draft }: Place): string {
  const { query } = required(level);
  do query.aliases += 1;
  while (draft.itemNames.has(`_pw${query.aliases}`));
  return `_pw${query.aliases}`;
}

/** Two relations of different schemas may share a name in one FROM list. */
export function noteNamesakes(level: Level, draft: Draft): void {
  for (const items of level.names.values()) {
    if (items.length < 2) continue;
    const sources = items.flatMap(({ source }) => (source && !source.table.alias ? source : []));
    const schemas = new Set(sources.map(({ relation }) => relation.schema));
    if (schemas.size === items.length) for (const { table } of sources) draft.namesakes.add(table);
  }
}

export const isRenamed = ({ source }: FromItem, draft: Draft): boolean =>
  source !== undefined && draft.namesakes.has(source.table) && source.isSubquery?.() === true;

/** The name of the subquery that takes a relation's place. It has no schema, so a namesake gets a name of its own. */
export function subqueryName({ table, relation }: ItemSource, draft: Draft): string {
  const written = required(table.alias?.aliasname ?? table.relname);
  if (!draft.namesakes.has(table)) return quoteIdentifier(written);
  if (draft.bareNames.has(written)) {
    unsupported(`the proxy cannot tell which "${written}" this statement means`, { hint: 'Give each an alias.' });
  }
  let name = `_pw_${relation.oid}`;
  while (draft.itemNames.has(name)) name += '_';
  return name;
}
