import { keepsValue, OWN_ROLE_SETTINGS, refuseForRole } from '../../isolation/index.js';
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
  if (standsAlone && !lease.link) unconfirmed.delete(lease);
  checkOwnRoleSettings(lease, run);
  if (scope.role === undefined) return;
  const check = (name: string, value: string | undefined) => {
    const refusal = refuseForRole(name, value, scope);
    if (refusal) throw Refused.from(refusal);
  };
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

/** The sessions that have ever changed a setting which only a tenant's own role makes safe. */
const usesOwnRoleSettings = new WeakSet<Situation['lease']>();

/** Such a setting follows the client, which may go on to choose a tenant that has no role. */
function checkOwnRoleSettings(lease: Situation['lease'], run: Run): void {
  for (const change of run.changes) {
    if (change.kind !== 'set' || change.value === null || !OWN_ROLE_SETTINGS.has(change.name)) continue;
    usesOwnRoleSettings.add(lease);
    unconfirmed.set(lease, (unconfirmed.get(lease) ?? new Map()).set(change.name, change.value));
  }
  if (!run.isWork || run.plan.heldBy || !usesOwnRoleSettings.has(lease)) return;
  for (const name of OWN_ROLE_SETTINGS) {
    if (!lease.settings.values.has(name) && !unconfirmed.get(lease)?.has(name)) continue;
    throw new Refused('setting', '42501', `"${name}" is set, and this tenant has no role of its own`, {
      hint: 'Send RESET ALL first.',
    });
  }
}
