import type { RangeVar, ReturningClause } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import { required, unwrapAll } from '../../sql/ast.js';
import { quoteIdentifier } from '../../sql/quote.js';
import type { Sql } from '../../sql/splicer.js';
import { confineColumns } from '../functions/identifier-sources.js';
import { guardFor } from '../guards/guard.js';
import { isExpanded } from '../guards/table-rules.js';
import type { TenantColumn } from '../guards/tenant-column.js';
import { unlistedTypes } from '../names/pending.js';
import { qualifyTable, resolveTable } from '../names/relations.js';
import { displayName } from '../names/schemas.js';
import {
  concatenated,
  exactly,
  type LazyColumns,
  lazily,
  relationColumns,
  targetColumns,
} from '../query/output-columns.js';
import { type FromItem, type Level, nameItem, newLevel, type Place, positionOf } from '../query/place.js';
import { visitTargets } from '../query/select.js';
import { qualifierOf, rowFilter } from '../query/table-read.js';
import { refuse, unsupported } from '../refused.js';
import { columnBeneath, type Layer } from '../views/layers.js';
import { keepName, redirectStar } from '../views/references.js';
import { viewConditions, viewRow } from '../views/stand-in.js';
import { viewDestination } from './view-target.js';

export type Action = 'insert' | 'update' | 'delete';

/** What the rewritten statement writes. */
export interface Destination {
  readonly relation: Relation;
  /** Absent for a table that is all the tenant's own. */
  readonly tenant: TenantColumn | undefined;
  /** Present when the client named a view, and `relation` is the table beneath it. */
  readonly redirect?: { readonly layers: readonly Layer[]; readonly alias: string };
}

export interface Target extends Destination {
  /** As the client wrote it. */
  readonly table: RangeVar;
  readonly isView: boolean;
  readonly item: FromItem;
  /** Inside the statement, with the table in scope. */
  readonly place: Place & { readonly level: Level };
}

/** A target is never a CTE, whatever names are in scope. */
export function visitTarget(table: RangeVar, action: Action, outside: Place): Target {
  const { draft } = outside;
  const named = resolveTable(table, outside);
  confineColumns(table, named, outside);
  const destination = isExpanded(named, draft.scope)
    ? viewDestination(table, named, action, outside)
    : tableDestination(table, named, action, outside);
  draft.drawsSequences = true;

  const { redirect } = destination;
  const level = newLevel(outside.level);
  const item: FromItem = {
    name: table.alias?.aliasname ?? table.relname,
    columns: relationColumns(named),
    ...(redirect
      ? { standIn: viewRow(redirect.layers, redirect.alias) }
      : { table: { qualifier: qualifierOf(table, named), joined: false } }),
  };
  level.roots.push(nameItem(item, level, draft));
  const place = { ...outside, level, early: false, seesStandIn: redirect !== undefined };
  return { ...destination, table, isView: named.kind === 'view', item, place };
}

function tableDestination(table: RangeVar, relation: Relation, action: Action, place: Place): Destination {
  const tenant = tenantToWrite(relation, table.inh === true, action, positionOf(table, place), place);
  qualifyTable(table, relation, place);
  return { relation, tenant };
}

/** Refuses a table that the tenant may not write this way. */
export function tenantToWrite(
  relation: Relation,
  inherits: boolean,
  action: Action,
  position: number | undefined,
  { draft }: Place,
): TenantColumn | undefined {
  const withDescendants = action === 'insert' ? relation.kind === 'partitioned' : inherits;
  const guard = guardFor(relation, { writes: true, withDescendants, position }, draft.scope);
  const tenant = guard.kind === 'column' ? guard.tenant : undefined;
  if (tenant?.column.generated === 'expression' && action !== 'delete') {
    unsupported(`table "${displayName(relation)}" cannot be written through the proxy`, {
      detail: `Its tenant column "${tenant.column.name}" is generated, so the proxy cannot decide what lands in it.`,
      position,
    });
  }
  return tenant;
}

/** The condition that the target's row is the tenant's. */
export const targetFilter = ({ table, redirect, place }: Target, tenant: TenantColumn): Sql =>
  rowFilter(redirect ? { alias: { aliasname: redirect.alias } } : table, tenant, place);

/** The conditions of the views that a redirected write goes round. */
export const bypassedConditions = ({ redirect, place }: Target): Sql[] =>
  redirect ? viewConditions(redirect.layers, redirect.alias, { ...place, early: true }) : [];

/** The destination's name for a column that the client assigns to. */
export function destinationColumn(name: string, { redirect, table, item }: Target, position?: number): string {
  const column = redirect ? columnBeneath(redirect.layers, name) : name;
  if (column !== undefined) return column;
  if (!item.columns().names.includes(name)) {
    refuse('syntax', '42703', `column "${name}" of relation "${table.relname}" does not exist`, { position });
  }
  unsupported(`cannot write column "${name}" of view "${table.relname}"`, { detail: 'It is computed.', position });
}

/** Gives the target's row one more name, such as `excluded`, unless an item has it already. */
export function nameRow(name: string, { item, redirect, place: { level, draft } }: Target): void {
  if (level.byName.has(name)) return;
  const row = { name, columns: item.columns };
  nameItem(redirect ? { ...row, standIn: viewRow(redirect.layers, quoteIdentifier(name)) } : row, level, draft);
}

/** Records that the statement converts values to these columns' types. */
export function noteAssigned(names: readonly (string | undefined)[], { relation, place }: Target): void {
  const assigned = new Set(names);
  for (const { name, type } of relation.columns) if (assigned.has(name)) place.draft.reach.assigned.add(type);
  for (const type of unlistedTypes(relation, place.draft.scope)) place.draft.reach.assigned.add(type);
}

export function visitReturning(clause: ReturningClause | undefined, target: Target): LazyColumns {
  if (!clause) return () => exactly([]);
  const { place } = target;
  const aliases = unwrapAll(clause.options, 'ReturningOption').map(({ value }) => required(value));
  for (const name of ['old', 'new', ...aliases]) nameRow(name, target);
  const items = unwrapAll(clause.exprs, 'ResTarget');
  const unvisited = target.redirect ? items.filter((item) => !redirectStar(item, place)) : items;
  // A write inside WITH hands its rows to another query.
  visitTargets(unvisited, place, place.draft.depth === 0);
  if (target.redirect) for (const item of unvisited) keepName(item, place);
  return lazily(() => concatenated(items.map((item) => targetColumns(item, place.level))));
}
