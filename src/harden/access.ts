import type { Relation } from '../catalog/catalog.js';
import { POLICY_PREFIX } from '../catalog/tenant-role.js';
import type { TableRule } from '../config/config.js';
import {
  descendantsOf,
  displayName,
  isCitusTable,
  ruleFor,
  type Scope,
  sameRule,
  ThrownRefusal,
} from '../isolation/index.js';
import { regclassInput } from '../sql/name-string.js';
import { quoteLiteral } from '../sql/quote.js';
import { IN_TENANT_SCHEMA, READ_AND_WRITE } from './grants.js';
import type { Restriction } from './policies.js';
import type { Securable } from './securables.js';
import { type CurrentId, idInSetting, tenantPolicies } from './tenant-policies.js';

/** What the tenants' role may do with one thing. */
export interface Access {
  readonly privileges: readonly string[];
  readonly restrictions?: readonly Restriction[];
  /** Where this falls short of the rules. */
  readonly warning?: string | undefined;
}

export const NO_ACCESS: Access = { privileges: [] };

/** Compiles the rules for one thing. */
export function accessTo(securable: Securable, scope: Scope, currentId = idInSetting): Access {
  const { kind, schema, name } = securable;
  const { schemaPrefix, trustedFunctions } = scope.rules;
  if (kind === 'database') return unlessOpen(securable, 'TEMPORARY');
  if (schema.startsWith(schemaPrefix)) return plainGrant(securable, IN_TENANT_SCHEMA[kind]);

  const shared = scope.catalog.schemas.get(schema);
  if (!shared || (schema === 'citus' && scope.catalog.citusTables)) return NO_ACCESS;
  if (kind === 'schema') return unlessOpen(securable, 'USAGE');
  if (kind === 'routine') {
    const trusted = trustedFunctions.has(displayName(securable)) || trustedFunctions.has(name);
    return trusted ? unlessOpen(securable, 'EXECUTE') : NO_ACCESS;
  }
  const relation = kind === 'table' || kind === 'sequence' ? shared.relations.get(name) : undefined;
  return relation ? accessToRelation(relation, securable, scope, currentId) : NO_ACCESS;
}

function plainGrant({ owned, open }: Securable, privileges: readonly string[]): Access {
  if (owned) return { privileges };
  if (privileges.every((privilege) => open.includes(privilege))) return NO_ACCESS;
  return { privileges: [], warning: 'the upstream role does not own it, so cannot open it to tenants' };
}

const unlessOpen = (securable: Securable, privilege: string): Access =>
  securable.open.includes(privilege) ? NO_ACCESS : plainGrant(securable, [privilege]);

function accessToRelation(relation: Relation, securable: Securable, scope: Scope, currentId: CurrentId): Access {
  const rule = ruleFor(relation, scope);
  const hidden = rule?.kind === 'hidden';
  if (relation.kind === 'sequence') return hidden ? NO_ACCESS : plainGrant(securable, ['USAGE']);
  if (relation.kind === 'view' && securable.runsAsCaller && !hidden) return plainGrant(securable, READ_AND_WRITE);

  const takesPolicies = securable.owned && (relation.kind === 'table' || relation.kind === 'partitioned');
  if (!takesPolicies) return accessWithoutPolicies(relation, rule, securable);
  const warning = securable.open.includes('TRUNCATE')
    ? 'PUBLIC may TRUNCATE it, which no policy stops; revoke that'
    : undefined;
  try {
    return { warning, ...accessToTable(relation, rule, securable, scope, currentId) };
  } catch (error) {
    if (!(error instanceof ThrownRefusal)) throw error;
    return { ...closed(securable), warning: `${error.refusal.detail} Tenants cannot use it.` };
  }
}

function accessToTable(
  relation: Relation,
  rule: TableRule | undefined,
  securable: Securable,
  scope: Scope,
  currentId: CurrentId,
): Access {
  if (rule === undefined || rule.kind === 'hidden') return closed(securable);
  const covered = coveredRows(relation, rule, scope);
  if (rule.kind === 'global') {
    return {
      // FOR SHARE takes the right to update. A rewrite rule would turn that into writes made as the owner.
      privileges: relation.rewritesWrites ? ['SELECT'] : ['SELECT', 'UPDATE'],
      restrictions: [
        { name: `${POLICY_PREFIX}read_only`, command: 'ALL', using: covered[0] ?? 'true', check: 'false' },
        { name: `${POLICY_PREFIX}no_delete`, command: 'DELETE', using: 'false' },
      ],
    };
  }
  const restrictions = tenantPolicies(relation, covered, scope, currentId);
  if ('problem' in restrictions)
    return { ...closed(securable), warning: `${restrictions.problem} Tenants cannot use it.` };
  // Its second policy would narrow nothing on a shard, where all are permissive.
  if (restrictions.length > 1 && isCitusTable(relation, scope))
    return {
      ...closed(securable),
      warning: 'Citus cannot keep its shared rows from being changed. Tenants cannot use it.',
    };
  return { privileges: READ_AND_WRITE, restrictions };
}

/** A query on a parent meets only the parent's policies, so those must leave out children with another rule. */
function coveredRows(relation: Relation, rule: TableRule, scope: Scope): string[] {
  const others = [...descendantsOf(relation, scope.catalog)]
    .filter((child) => !sameRule(ruleFor(child, scope), rule) && ruleFor(child, scope)?.kind !== 'global')
    .map((child) => `tableoid <> ${quoteLiteral(regclassInput(child))}::regclass`);
  return others.length > 0 ? [others.join(' AND ')] : [];
}

/** Every role has what PUBLIC has, and only a policy can take that from one of them. */
function closed({ open }: Securable): Access {
  if (open.length === 0) return NO_ACCESS;
  return { privileges: [], restrictions: [{ name: `${POLICY_PREFIX}closed`, command: 'ALL', using: 'false' }] };
}

/** Views that run as their owner, materialized views, foreign tables, and tables that another role owns. */
function accessWithoutPolicies(relation: Relation, rule: TableRule | undefined, securable: Securable): Access {
  const perTenant = rule?.kind === 'column' || rule?.kind === 'through';
  if (rule?.kind === 'global') return plainGrant(securable, ['SELECT']);
  if (perTenant && relation.kind === 'materialized-view') {
    return { warning: 'it cannot have a policy, so only the proxy filters it', ...plainGrant(securable, ['SELECT']) };
  }
  if (securable.open.length > 0 && (perTenant || relation.extension === undefined)) {
    return { privileges: [], warning: 'PUBLIC may use it, and so may any function that a tenant runs; revoke that' };
  }
  if (relation.checkOption && rule?.kind !== 'hidden') {
    return { privileges: [], warning: 'it has a CHECK OPTION, so tenants can write it only if it is security_invoker' };
  }
  if (!perTenant || relation.kind === 'view') return NO_ACCESS;
  const cause = securable.owned ? 'a foreign table cannot have a policy' : 'the upstream role does not own it';
  return { privileges: [], warning: `${cause}, so a hardened proxy refuses it` };
}
