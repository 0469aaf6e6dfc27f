import type { RangeVar } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import type { Action } from '../../config/config.js';
import { quoteIdentifier } from '../../sql/quote.js';
import type { Sql } from '../../sql/splicer.js';
import { confineColumns } from '../functions/identifier-sources.js';
import { qualifierOf, type Row, rowOf } from '../guards/row.js';
import { unseenColumn } from '../guards/seen-columns.js';
import { isExpanded } from '../guards/table-rules.js';
import { unlistedTypes } from '../names/pending.js';
import { qualifyTable, resolveTable } from '../names/relations.js';
import { noteUnseenCode } from '../query/guarded-table.js';
import { Level } from '../query/level.js';
import { relationColumns } from '../query/output-columns.js';
import { AS_CONDITION, AS_RESULT, type FromItem, nameItem, type Place, positionOf } from '../query/place.js';
import { type InQuery, meaningsOf } from '../query/resolve.js';
import { refuse, unsupported } from '../refused.js';
import { grantFor, requireAction } from '../roles/grants.js';
import { maskedRow } from '../roles/hidden-columns.js';
import { Unseen, withoutUnseen } from '../unseen/unseen.js';
import { columnBeneath, type Layer, layersOf } from '../views/layers.js';
import { viewConditions, viewRow } from '../views/stand-in.js';
import { changeFilter, hasConditions, type Protection, protectionOf } from './protection.js';
import { viewDestination } from './view-target.js';

/** What the rewritten statement writes. */
export interface Destination extends Protection {
  readonly relation: Relation;
  /** Present when the client named a view, and `relation` is the table beneath it. */
  readonly redirect?: { readonly layers: readonly Layer[]; readonly alias: string };
}

export interface WriteTarget extends Destination {
  /** As the client wrote it. */
  readonly table: RangeVar;
  readonly named: Relation;
  readonly actions: readonly Action[];
  readonly item: FromItem;
  /** Inside the statement, with the table in scope. */
  readonly place: InQuery;
}

/** A target is never a CTE, whatever names are in scope. */
export function visitTarget(table: RangeVar, actions: readonly Action[], outside: Place): WriteTarget {
  const { draft } = outside;
  const named = resolveTable(table, outside);
  confineColumns(table, named, outside);
  const destination = isExpanded(named, draft.scope)
    ? viewDestination(table, named, actions, outside)
    : tableDestination(table, named, actions, outside);
  draft.mayAct = true;
  draft.drawsSequences = true;

  const { redirect, hidden } = destination;
  const qualifier = qualifierOf(table, named);
  const unseen = Unseen.of(named, 'write', outside);
  const standIn = redirect
    ? viewRow(redirect.layers, redirect.alias)
    : hidden.length > 0 && maskedRow(named, hidden, qualifier);
  const item: FromItem = {
    name: table.alias?.aliasname ?? table.relname,
    columns: relationColumns(named, unseen?.columns),
    source: { table, relation: named },
    rows: redirect?.alias ?? table,
    ...(!redirect && { table: { qualifier, joined: false } }),
    ...(standIn ? { standIn: withoutUnseen(standIn, unseen) } : { unseen }),
  };
  const level = Level.within(outside, nameItem(item, draft));
  const onReference = requireSelectToRead(item, named, outside);
  const place = { ...outside, ...AS_RESULT, level, seesStandIn: item.standIn !== undefined, onReference };
  if (destination.tenant || hasConditions(destination)) noteUnseenCode(destination.relation, draft);
  if (actions.some((action) => action === 'update' || action === 'delete')) {
    // A trigger, a check or a generated column is given the stored row, whole.
    const isReadable =
      draft.scope.role === undefined || grantFor(destination.relation, draft.scope)?.allow.includes('select');
    draft.showsCodeSecrets ||= hidden.length > 0 || !isReadable;
  }
  return { ...destination, table, named, actions, item, place };
}

function tableDestination(table: RangeVar, relation: Relation, actions: readonly Action[], place: Place): Destination {
  const protection = tableProtection(relation, table.inh === true, actions, positionOf(table, place), place);
  qualifyTable(table, relation, place);
  return { ...protection, relation };
}

/** For an INSERT, whose first action it is. A MERGE lists its actions after `select`. */
export const onlyInserts = (actions: readonly Action[]): boolean => actions[0] === 'insert';

export function tableProtection(
  relation: Relation,
  inherits: boolean,
  actions: readonly Action[],
  position: number | undefined,
  { draft }: Place,
): Protection {
  const withDescendants = onlyInserts(actions) ? relation.kind === 'partitioned' : inherits;
  return protectionOf(relation, actions, { withDescendants, position }, draft);
}

/** As in Postgres, a write that reads its target's columns needs `select` too. */
function requireSelectToRead(item: FromItem, named: Relation, outside: Place): NonNullable<Place['onReference']> {
  return (path, place) => {
    const { scope } = outside.draft;
    if (scope.role === undefined) return;
    const readsRow = meaningsOf(path, place).some(({ item: meant }) => meant.rows === item.rows);
    if (!readsRow) return;
    const layers = isExpanded(named, scope) ? layersOf(named, outside) : [];
    for (const relation of [named, ...layers.map(({ below }) => below)])
      requireAction(relation, 'select', undefined, scope);
  };
}

export const targetRow = ({ table, redirect, relation }: WriteTarget): Row =>
  rowOf(redirect ? { alias: { aliasname: redirect.alias } } : table, relation);

/** The condition that the client may change the target's row. Undefined if it may change any. */
export const targetFilter = (target: WriteTarget): Sql | undefined =>
  changeFilter(target.relation, target, targetRow(target), target.place);

/** The conditions of the views that a redirected write goes round. */
export const bypassedConditions = ({ redirect, place }: WriteTarget): Sql[] =>
  redirect ? viewConditions(redirect.layers, redirect.alias, { ...place, ...AS_CONDITION }) : [];

/** The destination's name for a column that the client assigns to. */
export function destinationColumn(name: string, target: WriteTarget, position?: number): string {
  const { redirect, table, item, named, place } = target;
  const isUnseen = name === unseenColumn(named, place.draft.scope)?.name;
  const column = redirect ? columnBeneath(redirect.layers, name) : name;
  if (column !== undefined && !isUnseen) return column;
  if (!item.columns().names.includes(name)) {
    refuse('syntax', '42703', `column "${name}" of relation "${table.relname}" does not exist`, { position });
  }
  unsupported(`cannot write column "${name}" of view "${table.relname}"`, { detail: 'It is computed.', position });
}

export const withLevel = (target: WriteTarget, level: Level): WriteTarget => ({
  ...target,
  place: { ...target.place, level },
});

/** A row like the target's under another name, such as `old` or `excluded`. */
export function rowNamed(
  name: string,
  { item, redirect, relation, named, hidden, place }: WriteTarget,
  mayBeAbsent = false,
): FromItem {
  const qualifier = quoteIdentifier(name);
  const exists = mayBeAbsent ? `${qualifier}.tableoid IS NOT NULL` : undefined;
  const row = redirect ? viewRow(redirect.layers, qualifier, exists) : maskedRow(relation, hidden, qualifier);
  const unseen = Unseen.of(named, 'write', place);
  const standIn = withoutUnseen({ ...row, exists }, unseen);
  return nameItem({ name, columns: item.columns, ...(item.standIn ? { standIn } : { unseen }) }, place.draft);
}

/** Records that the statement converts values to these columns' types. */
export function noteAssigned(names: readonly (string | undefined)[], { relation, place }: WriteTarget): void {
  const assigned = new Set(names);
  for (const { name, type } of relation.columns) if (assigned.has(name)) place.draft.reach.assigned.add(type);
  for (const type of unlistedTypes(relation, place.draft.scope)) place.draft.reach.assigned.add(type);
}
