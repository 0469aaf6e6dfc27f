import { keepsValue, refuseForRole } from '../../isolation/index.js';
import { Refused } from '../../routing/refused.js';
import type { Run } from '../statement/run.js';
import type { Situation } from './situation.js';

/** What each session has set since it last gave up a server connection, and so had its settings read back. */
const unconfirmed = new WeakMap<Situation['lease'], Map<string, string | undefined>>();

/**
 * Refuses a run that sets, or would work under, a setting that changes what its role's conditions mean. A setting may
 * be older than the choice of a tenant that has such a table. `standsAlone` is false within a Query of several.
 */
export function checkRoleSettings({ lease }: Pick<Situation, 'lease'>, run: Run, standsAlone: boolean): void {
  const { scope } = run.target;
  if (scope.role === undefined) return;
  const check = (name: string, value: string | undefined) => {
    const refusal = refuseForRole(name, value, scope);
    if (refusal) throw Refused.from(refusal);
  };
  if (standsAlone && !lease.link) unconfirmed.delete(lease);
  for (const change of run.changes) {
    if (change.kind !== 'set' || change.value === null || !Object.hasOwn(scope.catalog.settings, change.name)) continue;
    check(change.name, change.value);
    const recent = unconfirmed.get(lease) ?? new Map<string, string | undefined>();
    // A later return to the server's value does not count, since a rollback could undo it.
    if (change.value === undefined || !keepsValue(change.name, change.value, scope.catalog.settings[change.name] ?? ''))
      unconfirmed.set(lease, recent.set(change.name, change.value));
  }
  if (run.plan.tables.length === 0) return;
  // RESET goes back to the startup value.
  for (const settings of [lease.startupSettings.values, lease.settings.values, unconfirmed.get(lease) ?? []])
    for (const [name, value] of settings) check(name, value);
}
