import type { InferClause } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import { required, unwrapAll } from '../../sql/ast.js';
import { listItems } from '../../sql/extents.js';
import { quoteIdentifier } from '../../sql/quote.js';
import { spanOf } from '../../sql/tokens.js';
import { unseenColumn } from '../guards/seen-columns.js';
import { isExpanded, ruleFor } from '../guards/table-rules.js';
import { positionOf } from '../query/place.js';
import { walkAs } from '../query/walk.js';
import { missing, refuse } from '../refused.js';
import { columnBeneath, layersOf, tableBeneath } from '../views/layers.js';
import { arbitersOf } from './arbiters.js';
import { destinationColumn, type WriteTarget } from './target.js';

/** The `(…) WHERE …` or ON CONSTRAINT of an ON CONFLICT. */
export function visitConflictTarget(infer: InferClause, target: WriteTarget): void {
  walkAs('InferClause', infer, target.place);
  if (!infer.indexElems) return;
  const unseen = unseenColumn(target.named, target.place.draft.scope)?.name;
  if (unseen && unwrapAll(infer.indexElems, 'IndexElem').some(({ name }) => name === unseen)) {
    refuse('syntax', '42703', `column "${unseen}" does not exist`, { position: positionOf(infer, target.place) });
  }
  if (target.redirect) renameColumns(infer, target);
  addTenantColumn(infer, target);
}

/** As the table beneath a view names them. */
function renameColumns({ indexElems, location }: InferClause, target: WriteTarget): void {
  const { text } = target.place;
  unwrapAll(indexElems, 'IndexElem').forEach(({ name }, index) => {
    if (name === undefined) return;
    const { first } = required(listItems(text.tokens, text.tokens.at(location))[index]);
    text.replace(spanOf(first), quoteIdentifier(destinationColumn(name, target)));
  });
}

/** An app that knows nothing of tenants names a key as it was before the tenant column joined it. */
function addTenantColumn(infer: InferClause, { named, relation, tenant, place }: WriteTarget): void {
  const { draft, text } = place;
  const { scope } = draft;
  const columnOf = (of: Relation) => {
    const rule = ruleFor(of, scope);
    return rule?.kind === 'column' ? rule.column : undefined;
  };
  const layers = isExpanded(named, scope) ? layersOf(named, place) : [];
  const table = layers.length > 0 ? tableBeneath(layers) : named;
  const [column, written] = [columnOf(table), tenant?.column.name ?? columnOf(relation)];
  if (column === undefined || written === undefined || table.kind === 'view') return;

  const { indexes, needsColumn } = arbitersOf(infer, table, column, (name) => columnBeneath(layers, name) ?? name);
  for (const index of indexes) draft.arbiters.add(index);
  if (needsColumn) text.append(spanOf(text.tokens.at(infer.location)), `${quoteIdentifier(written)}, `);
  const isKnown = ({ name }: { name?: string }) => named.columns.some((each) => each.name === name);
  const isPlain = !infer.whereClause && unwrapAll(infer.indexElems, 'IndexElem').every(isKnown);
  // The key may be newer than the catalog, and this makes the proxy look again.
  if (indexes.length === 0 && isPlain && !scope.defined?.size) {
    missing('42P10', 'there is no unique or exclusion constraint matching the ON CONFLICT specification');
  }
}
