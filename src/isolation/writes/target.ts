import type { RangeVar, ReturningClause } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import { required, unwrapAll } from '../../sql/ast.js';
import { guardFor } from '../guards/guard.js';
import type { TenantColumn } from '../guards/tenant-column.js';
import { qualifyTable, resolveTable } from '../names/relations.js';
import { displayName } from '../names/schemas.js';
import { exactly, type LazyColumns, relationColumns } from '../query/output-columns.js';
import { type FromItem, type Level, nameItem, newLevel, type Place, positionOf } from '../query/place.js';
import { visitTargets } from '../query/select.js';
import { qualifierOf } from '../query/table-read.js';
import { unsupported } from '../refused.js';

/** The table that a statement writes. */
export interface Target {
  readonly table: RangeVar;
  readonly relation: Relation;
  /** Absent for a table that is all the tenant's own. */
  readonly tenant: TenantColumn | undefined;
  readonly item: FromItem;
  /** Inside the statement, with the table in scope. */
  readonly place: Place & { readonly level: Level };
}

/** A target is never a CTE, whatever names are in scope. */
export function visitTarget(table: RangeVar, action: 'insert' | 'update' | 'delete', outside: Place): Target {
  const { draft } = outside;
  const relation = resolveTable(table, outside);
  const position = positionOf(table, outside);
  const withDescendants = action === 'insert' ? relation.kind === 'partitioned' : table.inh === true;
  const guard = guardFor(relation, { writes: true, withDescendants, position }, draft.scope);
  const tenant = guard.kind === 'column' ? guard.tenant : undefined;
  if (tenant?.column.generated === 'expression' && action !== 'delete') {
    unsupported(`table "${displayName(relation)}" cannot be written through the proxy`, {
      detail: `Its tenant column "${tenant.column.name}" is generated, so the proxy cannot decide what lands in it.`,
      position,
    });
  }
  qualifyTable(table, relation, outside);
  draft.drawsSequences = true;

  const level = newLevel(outside.level);
  const item: FromItem = {
    name: table.alias?.aliasname ?? table.relname,
    columns: relationColumns(relation),
    table: { qualifier: qualifierOf(table, relation), joined: false },
  };
  level.roots.push(nameItem(item, level, draft));
  return { table, relation, tenant, item, place: { ...outside, level, early: false } };
}

/** Gives the target's row one more name, such as `excluded`, unless an item has it already. */
export function nameRow(name: string, { item, place: { level, draft } }: Target): void {
  if (!level.byName.has(name)) nameItem({ name, columns: item.columns }, level, draft);
}

/** Records that the statement converts values to these columns' types. */
export function noteAssigned(names: readonly (string | undefined)[], { relation, place }: Target): void {
  const assigned = new Set(names);
  for (const { name, type } of relation.columns) if (assigned.has(name)) place.draft.reach.assigned.add(type);
}

export function visitReturning(clause: ReturningClause | undefined, target: Target): LazyColumns {
  if (!clause) return () => exactly([]);
  const aliases = unwrapAll(clause.options, 'ReturningOption').map(({ value }) => required(value));
  for (const name of ['old', 'new', ...aliases]) nameRow(name, target);
  // A write inside WITH hands its rows to another query.
  return visitTargets(unwrapAll(clause.exprs, 'ResTarget'), target.place, target.place.draft.depth === 0);
}
