import type { Relation } from '../../catalog/catalog.js';
import { displayName } from '../names/schemas.js';
import { ThrownRefusal } from '../refused.js';
import type { Scope } from '../scope.js';
import { ruleFor } from './table-rules.js';
import { type Chain, chainOf } from './through.js';

const RUN_HARDEN = 'Run `partywall harden`, or set `hardened: false`.';

/** Under `hardened`, refuses a tenant table that Postgres would not guard too. */
export function requireHardening(relation: Relation, position: number | undefined, scope: Scope): void {
  const gap = scope.rules.hardened ? findGap(relation, scope) : undefined;
  if (!gap) return;
  const message = `table "${displayName(relation)}" is not hardened`;
  // `harden` may have run a moment ago, so the catalog is worth another look.
  throw new ThrownRefusal({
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
  if (relation.hardenedBy === undefined) return { detail: 'It lacks its row security policy.', hint: RUN_HARDEN };
  if (hasCurrentPolicy(relation, scope)) return undefined;
  return { detail: 'Its row security policy was made for another rule.', hint: RUN_HARDEN };
}

/** Whether its policy reads just the columns that its rule leads along, and treats shared rows as the rule does. */
function hasCurrentPolicy(relation: Relation, scope: Scope): boolean {
  const policy = relation.hardenedBy;
  const chain = chainOf(relation, scope);
  if (!policy || 'problem' in chain || policy.shared !== endsInSharedRows(chain, scope)) return false;
  const of = ({ oid }: Relation, columns: readonly string[]) => columns.map((column) => `${oid}.${column}`);
  const wanted = new Set([
    ...chain.steps.flatMap(({ child, key, parent }) => [...of(child, key.columns), ...of(parent, key.targetColumns)]),
    ...of(chain.root, [chain.column]),
  ]);
  return policy.reads.length === wanted.size && policy.reads.every((column) => wanted.has(column));
}

export function endsInSharedRows({ root }: Chain, scope: Scope): boolean {
  const rule = ruleFor(root, scope);
  return rule?.kind === 'column' && rule.shared === true;
}

/** Without the role, a trusted function or a trigger would run as the owner, whom no policy binds. */
export function requireTenantRole({ rules, catalog }: Scope): void {
  if (!rules.hardened || catalog.tenantRole !== undefined) return;
  throw new ThrownRefusal({
    kind: 'refusal',
    reason: 'no_rule',
    code: '42501',
    message: 'the database is not hardened, so no write or trusted function can run',
    hint: RUN_HARDEN,
    unknownName: true,
  });
}
