import type { Relation } from '../../catalog/catalog.js';
import type { Action } from '../../config/config.js';
import { allOf, type Sql } from '../../sql/splicer.js';
import type { Draft } from '../draft.js';
import { type Access, guardFor, runAsOwner } from '../guards/guard.js';
import { type Lineage, parentFilter } from '../guards/parent-filter.js';
import type { Row } from '../guards/row.js';
import type { TenantColumn } from '../guards/tenant-column.js';
import { displayName } from '../names/schemas.js';
import type { Place } from '../query/place.js';
import { unsupported } from '../refused.js';
import { grantFor, requireAction } from '../roles/grants.js';
import { roleFilter } from '../roles/role-filter.js';

/** What limits a write to a table. */
export interface Protection {
  /** Absent for a table with no tenant column to fill. */
  readonly tenant: TenantColumn | undefined;
  readonly lineage?: Lineage | undefined;
  /** The role's condition. */
  readonly where?: string | undefined;
  readonly hidden: readonly string[];
  /** The tenant can read rows that it may not write. */
  readonly shared?: boolean;
}

/** Refuses a table that the client may not write in these ways. */
export function protectionOf(
  relation: Relation,
  actions: readonly Action[],
  access: Omit<Access, 'writes'>,
  draft: Draft,
): Protection {
  const { scope } = draft;
  const { position } = access;
  const guard = guardFor(relation, { ...access, writes: true }, scope);
  draft.locks.set(relation, 'write');
  for (const action of actions) requireAction(relation, action, position, scope);
  const { where, hide: hidden } = grantFor(relation, scope) ?? requireAction(relation, 'update', position, scope);
  if (guard.kind === 'open') {
    if (guard.isPrivileged) runAsOwner(draft);
    return { tenant: undefined, where, hidden };
  }
  const { tenant, steps, shared } = guard;
  if (steps.length > 0) return { tenant: undefined, lineage: { steps, tenant }, where, hidden, shared };
  if (
    tenant.column.generated === 'expression' &&
    actions.some((action) => action === 'insert' || action === 'update')
  ) {
    unsupported(`table "${displayName(relation)}" cannot be written through the proxy`, {
      detail: `Its tenant column "${tenant.column.name}" is generated, so the proxy cannot decide what lands in it.`,
      position,
    });
  }
  return { tenant: { ...tenant, fillsNull: !shared }, where, hidden, shared };
}

/** Whether a row must meet more than an equality on its tenant column. */
export const hasConditions = ({ lineage, where }: Protection): boolean => lineage !== undefined || where !== undefined;

/** The condition that the client may change this row. Undefined if it may change all. */
export function changeFilter(relation: Relation, protection: Protection, row: Row, place: Place): Sql | undefined {
  const { tenant, where, lineage = tenant && { steps: [], tenant } } = protection;
  return allOf([
    lineage && parentFilter(lineage, row, false, place.draft),
    where === undefined ? undefined : roleFilter(relation, where, row, place),
  ]);
}
