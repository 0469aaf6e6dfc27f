import type { ColumnRef } from '@pgsql/types';
import { unwrap } from '../../sql/ast.js';
import { quoteIdentifier } from '../../sql/quote.js';
import { spanOf } from '../../sql/tokens.js';
import { checkFieldCall } from '../functions/field-calls.js';
import { isExpanded } from '../guards/table-rules.js';
import { findRelation } from '../names/relations.js';
import { pinSchema } from '../names/schemas.js';
import { refuse } from '../refused.js';
import { requireOwnName } from '../roles/role-filter.js';
import { redirectReference } from '../views/references.js';
import { isProvablyColumn, type Place, positionOf } from './place.js';

export const SYSTEM_COLUMNS = new Set(['ctid', 'xmin', 'xmax', 'cmin', 'cmax', 'tableoid']);

/** A column whose value the statement computes with. */
export function visitColumnRef(reference: ColumnRef, place: Place): void {
  const { reach } = place.draft;
  const name = unwrap(reference.fields?.at(-1), 'String')?.sval;
  if (name === undefined) reach.usesWholeRows = true;
  else reach.mentioned.add(name);
  resolveColumnRef(reference, place);
}

/** Keeps a reference meaning what it did before its table was guarded, and sees that it hides no call. */
export function resolveColumnRef(reference: ColumnRef, place: Place): void {
  const { draft } = place;
  const path = (reference.fields ?? []).map((field) => unwrap(field, 'String')?.sval);
  const [column, table, schema] = path.toReversed();
  draft.columnReferences += 1;
  if (column === undefined) draft.hasStar = true;
  else draft.named.add(column);
  if (column !== undefined && table === undefined) draft.bareNames.add(column);
  place.onReference?.(path, place);
  if (place.seesStandIn && redirectReference(reference, place)) return;
  if (place.isClosed) requireOwnName(reference, place);
  if (table === undefined) {
    if (column !== undefined && SYSTEM_COLUMNS.has(column)) qualifySystemColumn(column, reference, place);
    return;
  }
  if (schema !== undefined) followTable(schema, table, reference, place);
  if (column === undefined) return;
  const isColumn = () => isProvablyColumn(table, column, place);
  checkFieldCall(column, isColumn, positionOf(reference, place), place);
}

function qualifySystemColumn(column: string, reference: ColumnRef, place: Place): void {
  const { text } = place;
  for (let level = place.level; level; level = level.outer) {
    const owners = level.roots.filter((item) => item.table || item.columns().names.includes(column));
    const joined = owners.find((item) => item.table?.joined)?.table;
    if (joined && owners.length > 1) {
      refuse('syntax', '42702', `column reference "${column}" is ambiguous`, {
        position: positionOf(reference, place),
      });
    }
    const item = owners.find(({ table }) => table === joined);
    if (joined) {
      place.draft.afterWalk(() => {
        const qualifier = item?.guarded?.isEnclosed() ? quoteIdentifier(item.name ?? '') : joined.qualifier;
        text.prepend(spanOf(text.tokens.at(reference.location)), `${qualifier}.`);
      });
    }
    if (owners.length > 0) return;
  }
}

/** `schema.table.column` must name the table as the rewritten FROM does. */
function followTable(schema: string, name: string, reference: ColumnRef, place: Place): void {
  const { draft, text } = place;
  const relation = findRelation({ schema, name, position: undefined }, draft.scope);
  if (!relation) return;
  const parts = (reference.fields?.length ?? 0) - 1;
  draft.afterWalk(() => {
    const first = text.tokens.at(reference.location);
    // A view or a fenced table is a subquery, which has no schema.
    if (isExpanded(relation, draft.scope) || draft.enclosable.has(relation) || (draft.needsFences && draft.filters))
      text.replace(spanOf(first, first + 2 * parts - 3), '');
    else if (relation.schema !== schema) pinSchema(text, reference.location, parts, relation.schema);
  });
}
