import type { Relation } from '../../catalog/catalog.js';
import type { TableRule } from '../../config/config.js';
import type { Draft } from '../draft.js';
import { isNewView, isUncatalogued } from '../names/pending.js';
import { displayName, isSystemSchema, ownsSchema } from '../names/schemas.js';
import { isLeftToRole } from '../own-role/relations.js';
import { CHOOSE_A_TENANT, forbid, ThrownRefusal, unsupported } from '../refused.js';
import {
  hasCopies,
  hasTenantId,
  isCopy,
  isOutsideRules,
  ownsDatabase,
  type Scope,
  schemasAround,
  tenantSchema,
} from '../scope.js';
import { requireHardening } from './hardening.js';
import { descendantsOf, isExpanded, ruleFor, sameRule } from './table-rules.js';
import { type TenantColumn, tenantColumn } from './tenant-column.js';
import { chainOf, type Step } from './through.js';

/** What stands between a tenant and a relation's rows. */
export type Guard =
  /** With `isPrivileged`, it is open to this login and not to tenants at large. */
  | { readonly kind: 'open'; readonly writable: boolean; readonly isPrivileged?: boolean }
  /** `tenant` is its own column, or that of the table which `steps` lead to. */
  | {
      readonly kind: 'filtered';
      readonly tenant: TenantColumn;
      readonly steps: readonly Step[];
      readonly shared: boolean;
    };

export interface Access {
  readonly writes: boolean;
  /** False under ONLY. */
  readonly withDescendants: boolean;
  readonly position: number | undefined;
}

/** The one place that decides how a relation is guarded. It refuses one that the tenant may not use this way. */
export function guardFor(relation: Relation, access: Access, scope: Scope): Guard {
  const name = displayName(relation);
  const { position } = access;
  if (isLeftToRole(relation)) return { kind: 'open', writable: true };
  refuseUnguardable(relation, position, scope);
  if (isNewView(relation) && access.writes) {
    unsupported(`view "${name}" cannot be written until the transaction that made it ends`, { position });
  }
  if (isNewView(relation)) return { kind: 'open', writable: false };
  if (isOutsideRules(relation, scope) || relation.schema === 'pg_temp') return { kind: 'open', writable: true };

  const found = ruleFor(relation, scope);
  if ((ownsDatabase(scope) || isCopy(relation, scope)) && needsNoGuard(relation, found, scope)) {
    if (access.withDescendants) {
      for (const child of descendantsOf(relation, schemasAround(relation, scope)))
        guardFor(child, { ...access, withDescendants: false }, scope);
    }
    return { kind: 'open', writable: true };
  }
  const rule = found ?? refuseUnruled(relation, position, scope);
  if (rule.kind === 'hidden') refuseHidden(relation, position);
  if (access.withDescendants) checkDescendants(relation, rule, access, scope);
  if (rule.kind === 'global') {
    if (scope.writer !== undefined && rule.writers?.includes(scope.writer)) {
      return { kind: 'open', writable: true, isPrivileged: true };
    }
    if (access.writes) refuseChange(relation, position);
    return { kind: 'open', writable: false };
  }

  if (hasCopies(scope) && !isCopy(relation, scope)) refuseUncopied(relation, position);
  const chain = chainOf(relation, scope);
  if ('problem' in chain) {
    const message = `the rule for table "${name}" does not lead to a tenant`;
    const explanation = { detail: chain.problem, hint: 'Correct its `through` under `tables`.', position };
    throw new ThrownRefusal({
      kind: 'refusal',
      reason: 'no_rule',
      code: '42501',
      message,
      ...explanation,
      unknownName: true,
    });
  }
  const { root, steps } = chain;
  const column =
    root.columns.find((candidate) => candidate.name === chain.column) ??
    forbid('no_rule', `the rule for table "${displayName(root)}" names a column that it lacks`, {
      detail: `It has no column "${chain.column}".`,
      hint: 'Correct its `column` under `tables`.',
      position,
    });
  if (scope.crossTenant && !hasTenantId(scope)) {
    if (access.writes) refuseAcrossTenants('change', relation, position);
    return { kind: 'open', writable: false, isPrivileged: true };
  }
  if (!hasTenantId(scope)) {
    forbid('no_tenant', `permission denied for table "${name}"`, {
      detail: `Its rows belong to tenants, and ${tenantSchema(scope) ? 'this tenant has no id' : 'no tenant is chosen'}.`,
      hint: tenantSchema(scope) ? 'Under `tenants`, give the tenant an `id`.' : CHOOSE_A_TENANT,
      position,
    });
  }
  if (!isCopy(relation, scope)) requireHardening(relation, position, scope);
  const rootRule = ruleFor(root, scope);
  const shared = rootRule?.kind === 'column' && rootRule.shared === true;
  return { kind: 'filtered', tenant: tenantColumn(root, column, scope, position), steps, shared };
}

/** Under `hardened`, the tenants' role cannot use a privilege of one login. */
export function runAsOwner(draft: Draft): void {
  if (!draft.scope.rules.hardened || draft.asOwner) return;
  draft.asOwner = true;
  draft.afterWalk(() => {
    if (!draft.callsTrusted) return;
    forbid('function', 'permission denied to call a trusted function in this statement', {
      detail: 'Under `hardened`, it runs as the upstream role, which no policy binds.',
      hint: 'Call the function in a statement of its own.',
    });
  });
}

export function refuseAcrossTenants(action: string, relation: Relation, position: number | undefined): never {
  forbid('read_only', `permission denied to ${action} table "${displayName(relation)}"`, {
    detail: 'No tenant is chosen, and `cross_tenant` only lets a login read.',
    hint: 'Choose a tenant first.',
    position,
  });
}

/** In the tenant's own database, or among its copies. A table that its transaction is still building may lack its rule's column. */
function needsNoGuard(relation: Relation, rule: TableRule | undefined, scope: Scope): boolean {
  if (rule?.kind === 'through') return !hasTenantId(scope) || isUncatalogued(relation);
  if (rule?.kind !== 'column') return !rule;
  return (
    !hasTenantId(scope) || (isUncatalogued(relation) && !relation.columns.some(({ name }) => name === rule.column))
  );
}

function refuseUnruled(relation: Relation, position: number | undefined, scope: Scope): never {
  throw new ThrownRefusal({
    kind: 'refusal',
    reason: 'no_rule',
    code: '42501',
    message: `table "${displayName(relation)}" has no tenant rule`,
    detail: `It has no column "${scope.rules.tenantColumn}", or its parents' rules disagree.`,
    hint: 'Under `tables`, give it a `column` or `through`, or mark it `global`.',
    position,
    // It may be a template, of which the tenant has just been given its own copy.
    ...(tenantSchema(scope) && { unknownName: true }),
  });
}

function refuseUncopied(relation: Relation, position: number | undefined): never {
  throw new ThrownRefusal({
    kind: 'refusal',
    reason: 'no_rule',
    code: '42501',
    message: `permission denied for table "${displayName(relation)}"`,
    detail: 'The tenant has its own copies of the shared tables, and none of this one.',
    hint: 'Make the table in a migration in `shared/`, and run `partywall migrate up`.',
    position,
    unknownName: true,
  });
}

export function refuseHidden(relation: Relation, position: number | undefined): never {
  forbid('hidden', `permission denied for relation "${displayName(relation)}"`, {
    detail: 'It is marked `hidden` under `tables`.',
    position,
  });
}

function refuseChange(relation: Relation, position: number | undefined): never {
  forbid('read_only', `permission denied to change table "${displayName(relation)}"`, {
    detail: 'It is `global`: every tenant reads it, and none writes it.',
    hint: 'Name the login among its `writers`, or change it over a direct connection to the database.',
    position,
  });
}

function refuseUnguardable(relation: Relation, position: number | undefined, scope: Scope): void {
  const name = displayName(relation);
  if (isSystemSchema(relation.schema)) {
    unsupported(`system catalog "${name}" is not available through the proxy`, {
      detail: "It can describe other tenants' data.",
      hint: 'Read it over a direct connection to the database.',
      position,
    });
  }
  if (isExpanded(relation, scope)) {
    unsupported(`view "${name}" cannot be used this way through the proxy`, {
      detail: 'The tables inside a view would not be filtered.',
      hint: 'Use it in a query, or name its table.',
      position,
    });
  }
  if (relation.kind === 'sequence' && !ownsSchema(relation.schema, scope)) {
    forbid('no_rule', `permission denied for sequence "${name}"`, { hint: 'Call nextval instead.', position });
  }
}

/** A table shows its descendants' rows too, so its guard must be enough for theirs. */
function checkDescendants(relation: Relation, rule: TableRule, { writes, position }: Access, scope: Scope): void {
  for (const descendant of descendantsOf(relation, schemasAround(relation, scope))) {
    const own = ruleFor(descendant, scope);
    if (sameRule(own, rule) || (own?.kind === 'global' && !writes)) continue;
    forbid('no_rule', `table "${displayName(relation)}" includes rows that its rule does not cover`, {
      detail: `Table "${displayName(descendant)}" inherits from it, and has a different rule.`,
      hint: 'Use ONLY, or give both the same rule under `tables`.',
      position,
    });
  }
}
