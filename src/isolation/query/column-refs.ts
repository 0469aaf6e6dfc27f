import type { ColumnRef } from '@pgsql/types';
import { unwrap } from '../../sql/ast.js';
import { nameSpan } from '../../sql/extents.js';
import { checkFieldCall } from '../functions/field-calls.js';
import { findRelation } from '../names/relations.js';
import { pinSchema } from '../names/schemas.js';
import { refuse } from '../refused.js';
import { requireOwnName } from '../roles/role-filter.js';
import { concealIn } from '../unseen/references.js';
import { redirectReference } from '../views/references.js';
import { isRenamed, subqueryName } from './aliases.js';
import { type Place, positionOf } from './place.js';
import { isProvablyColumn, meaningsOf, type Path, pathOf, SYSTEM_COLUMNS } from './resolve.js';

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
  const path = pathOf(reference);
  const [column, table] = path.toReversed();
  if (column === undefined) draft.hasStar = true;
  else draft.named.add(column);
  if (column !== undefined && table === undefined) draft.bareNames.add(column);
  place.onReference?.(path, place);
  draft.exposure.record(reference, { path, place }, () => {
    if (place.seesStandIn && redirectReference(reference, place)) return;
    if (place.isClosed) requireOwnName(reference, place);
    const isSettled = draft.scope.rules.hidesTenantColumn === true && !place.isClosed && concealIn(reference, place);
    if (table === undefined) {
      if (column !== undefined && SYSTEM_COLUMNS.has(column)) qualifySystemColumn(column, reference, place);
      return;
    }
    if (!isSettled) followQualifier(path, reference, place);
    if (column !== undefined)
      checkFieldCall(column, () => isProvablyColumn(path, place), positionOf(reference, place), place);
  });
}

/** Inside the join that filters its table, a system column needs a qualifier. */
function qualifySystemColumn(column: string, reference: ColumnRef, place: Place): void {
  const { text, draft } = place;
  const owners = meaningsOf([column], place).filter((meaning) => !meaning.isDoubtful && meaning.column !== undefined);
  const { table, source } = owners.find(({ item }) => item.table?.joined)?.item ?? {};
  if (!table) return;
  if (owners.length > 1) {
    refuse('syntax', '42702', `column reference "${column}" is ambiguous`, { position: positionOf(reference, place) });
  }
  draft.afterWalk(() => {
    const qualifier = source?.isSubquery?.() ? subqueryName(source, draft) : table.qualifier;
    text.replace(nameSpan(text.tokens, reference.location, 1), `${qualifier}.${column}`);
  });
}

/** The qualifier must name its item as the rewritten FROM does. */
function followQualifier(path: Path, reference: ColumnRef, place: Place): void {
  const { draft, text } = place;
  const { scope } = draft;
  const [column, name = '', schema] = path.toReversed();
  const parts = path.length - 1;
  const items = meaningsOf(path, place).map(({ item }) => item);
  const source = items.at(-1)?.source;
  if (schema !== undefined && source) {
    const [first, second] = meaningsOf([name, column], place);
    if (first?.item.source !== source || second) draft.namesakes.add(source.table);
  }
  if (schema === undefined && !items.some((item) => item.source?.isSubquery && !item.source.table.alias)) return;

  draft.afterWalk(() => {
    const renamed = items.some((item) => isRenamed(item, draft));
    if (renamed && items.length > 1) {
      refuse('syntax', '42P09', `table reference "${name}" is ambiguous`, { position: positionOf(reference, place) });
    }
    if (source?.isSubquery?.() && (renamed || schema !== undefined)) {
      text.replace(nameSpan(text.tokens, reference.location, parts), subqueryName(source, draft));
    } else if (schema !== undefined) {
      const relation = findRelation({ schema, name, position: undefined }, scope);
      if (relation && relation.schema !== schema) pinSchema(text, reference.location, parts, relation.schema);
    }
  });
}
