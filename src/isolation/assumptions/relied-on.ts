import type { Node } from '@pgsql/types';
import type { Column, Index, Relation } from '../../catalog/catalog.js';
import { quoteIdentifier } from '../../sql/quote.js';
import { definitionKey } from '../ddl/definition.js';
import type { Draft } from '../draft.js';
import { unseenColumn } from '../guards/seen-columns.js';
import { isExpanded } from '../guards/table-rules.js';
import { chainOf } from '../guards/through.js';
import { isUncatalogued } from '../names/pending.js';
import { isSystemSchema, ownsSchema } from '../names/schemas.js';
import type { Command, Segment } from '../plan.js';
import { hiddenColumns } from '../roles/hidden-columns.js';
import { isOutsideRules } from '../scope.js';

/** How a statement locks a table, where it does more than read it. */
export type TableLock = 'rows' | 'write' | 'exclusive';

/** What a plan takes for granted about one relation, besides that its name still means it. */
export interface Reliance {
  readonly relation: Relation;
  readonly lock: TableLock | undefined;
  /** These have kept their names and types. Others may come and go, so most migrations disturb no statement. */
  readonly columns: readonly Column[];
  /** It has no other columns, and they are in this order. */
  readonly isWhole: boolean;
  /** Their names still mean them. */
  readonly indexes: readonly Index[];
}

/** The relations that a finished draft rests on, those that it writes first, as Postgres locks them first. */
export function reliedOn(statement: Node, command: Command, segments: readonly Segment[], draft: Draft): Reliance[] {
  const { scope, reach, locks } = draft;
  // Other DDL reads no rows for the client, and takes stronger locks, which a weaker one ahead could deadlock.
  if (command === 'ddl' && !('CreateTableAsStmt' in statement || 'SelectStmt' in statement)) return [];
  const isCheckable = (relation: Relation) =>
    !isUncatalogued(relation) &&
    !isSystemSchema(relation.schema) &&
    !isExpanded(relation, scope) &&
    !scope.defined?.has(definitionKey('relation', relation.schema, relation.name)) &&
    locks.get(relation) !== 'exclusive';
  const used = [...new Set([...locks.keys(), ...reach.relations])].filter(isCheckable);
  if (used.length === 0) return [];
  const parents = used.flatMap((relation) => {
    const chain = draft.filters && !isOutsideRules(relation, scope) ? chainOf(relation, scope) : undefined;
    return chain && 'steps' in chain ? chain.steps.map(({ parent }) => parent).filter(isCheckable) : [];
  });

  const added = segments.map((segment) => (segment.kind === 'added' ? segment.text : '')).join('');
  const written = locks.size > 0 ? assignments(statement) : undefined;
  const copiesTable = 'CopyStmt' in statement && statement.CopyStmt.relation !== undefined;
  const isUsed = ({ name }: Column) =>
    reach.usesWholeRows ||
    draft.named.has(name) ||
    reach.mentioned.has(name) ||
    written?.names.has(name) ||
    added.includes(quoteIdentifier(name));

  return [...new Set([...used, ...parents])].map((relation) => {
    const lock = locks.get(relation);
    // The transaction's own DDL may have reached these columns by way of a parent or a type, and no catalog shows that.
    if (scope.defined?.size && ownsSchema(relation.schema, scope))
      return { relation, lock, columns: [], isWhole: false, indexes: [] };
    const isSpeltOut =
      draft.seesWholeRows &&
      (unseenColumn(relation, scope) !== undefined ||
        relation.columns.every(({ name }) => added.includes(quoteIdentifier(name))));
    const isWhole =
      copiesTable ||
      isSpeltOut ||
      hiddenColumns(relation, scope).length > 0 ||
      (lock === 'write' && written?.byPosition === true);
    const indexes = relation.indexes?.filter((index) => draft.arbiters.has(index)) ?? [];
    return { relation, lock, isWhole, indexes, columns: isWhole ? relation.columns : relation.columns.filter(isUsed) };
  });
}

/** The names that the statement may assign to, and whether some INSERT names none. */
function assignments(statement: Node): { names: Set<string | undefined>; byPosition: boolean } {
  const names = new Set<string | undefined>();
  let byPosition = false;
  const pending: object[] = [statement];
  for (let value = pending.pop(); value; value = pending.pop()) {
    const node = value as Node;
    if ('A_Const' in node) continue;
    if ('ResTarget' in node) names.add(node.ResTarget.name);
    else if ('InsertStmt' in node) byPosition ||= !node.InsertStmt.cols && node.InsertStmt.selectStmt !== undefined;
    else if ('MergeWhenClause' in node)
      byPosition ||= !node.MergeWhenClause.targetList && node.MergeWhenClause.values !== undefined;
    for (const child of Object.values(value)) if (typeof child === 'object' && child) pending.push(child);
  }
  return { names, byPosition };
}
