import type { Relation } from '../../catalog/catalog.js';
import { displayName } from '../names/schemas.js';
import { Refused } from '../refused.js';
import type { Scope } from '../scope.js';
import { ruleFor } from './table-rules.js';

const RUN_HARDEN = 'Run `partywall harden`, or set `hardened: false`.';

/** Under `hardened`, refuses a tenant table that Postgres would not guard too. */
export function requireHardening(relation: Relation, position: number | undefined, scope: Scope): void {
  const gap = scope.rules.hardened ? findGap(relation, scope) : undefined;
  if (!gap) return;
  const message = `table "${displayName(relation)}" is not hardened`;
  // `harden` may have run a moment ago, so the catalog is worth another look.
  throw new Refused({
    kind: 'refusal',
    reason: 'no_rule',
    code: '42501',
    message,
    ...gap,
    position,
    unknownName: true,
  });
}

function findGap(relation: Relation, scope: Scope): { detail: string; hint: string } | undefined {
  if (scope.catalog.tenantRole === undefined) {
    return { detail: "The tenants' role is missing, or the proxy cannot use it.", hint: RUN_HARDEN };
  }
  // Postgres has no policies for these. Refusing them would close nothing that the proxy's filter leaves open.
  if (relation.kind === 'materialized-view') return undefined;
  if (relation.kind === 'foreign') {
    const hint = 'Reach it as a partition of a local table, or set `hardened: false`.';
    return { detail: 'A foreign table cannot have a policy.', hint };
  }
  const { hardenedBy } = relation;
  if (hardenedBy === undefined) return { detail: 'It lacks its row security policy.', hint: RUN_HARDEN };
  const rule = ruleFor(relation, scope);
  if (rule?.kind === 'column' && rule.column === hardenedBy) return undefined;
  return { detail: `Its policy reads column "${hardenedBy}", which its rule does not name.`, hint: RUN_HARDEN };
}

/** Without the role, a trusted function or a trigger would run as the owner, whom no policy binds. */
export function requireTenantRole({ rules, catalog }: Scope): void {
  if (!rules.hardened || catalog.tenantRole !== undefined) return;
  throw new Refused({
    kind: 'refusal',
    reason: 'no_rule',
    code: '42501',
    message: 'the database is not hardened, so no write or trusted function can run',
    hint: RUN_HARDEN,
    unknownName: true,
  });
}
