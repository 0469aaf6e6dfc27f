import type { Outcome, Refusal } from '../plan.js';
import { hasOwnObjects, ownRoleOf, ownsDatabase, type Scope } from '../scope.js';

/** Whether `own_role` is open to this tenant and login, and not in use. */
export const couldHaveOwnRole = (scope: Scope): boolean =>
  hasOwnObjects(scope) && ownRoleOf(scope) === undefined && scope.role === undefined;

export function withOwnRoleHint(refusal: Refusal, needsDdl = false): Refusal {
  const hint = `With \`own_role: true\`${needsDdl ? ' and `ddl: true`' : ''}, the proxy leaves this to Postgres.`;
  return { ...refusal, hint: refusal.hint ? `${refusal.hint} ${hint}` : hint };
}

/** Plans the statement again as if the tenant had a role, so that the hint is given just where it is true. */
export function hintAtOwnRole(refusal: Refusal, scope: Scope, plan: (scope: Scope) => Outcome): Refusal {
  // Postgres would refuse the role a shared object too.
  const isOfShared = refusal.unknownName && !ownsDatabase(scope);
  const isPolicy = refusal.code === '42501' || refusal.code === '0A000';
  if (!couldHaveOwnRole(scope) || isOfShared || !isPolicy) return refusal;
  const works = (changes: Partial<Scope>) => plan({ ...scope, ...changes }).kind === 'plan';
  const tenancy = { ...scope.tenancy, role: 'supposed' };
  if (works({ tenancy })) return withOwnRoleHint(refusal);
  const takesBoth = !scope.ddl && works({ tenancy, ddl: true }) && !works({ ddl: true });
  return takesBoth ? withOwnRoleHint(refusal, true) : refusal;
}
