import type { Refused } from '../../routing/refused.js';
import type { Router } from '../decide/router.js';
import type { Run } from '../statement/run.js';
import type { ClientConnection } from './connection.js';
import type { SessionServices } from './services.js';

type Books = Pick<SessionServices, 'audit' | 'recentRefusals'>;

/** Who did it, and from where. */
interface Actor {
  readonly router: Router;
  readonly client: ClientConnection;
}

const describe = ({ router, client }: Actor) => ({
  login: router.choice.identity.login.name,
  tenant: router.tenant?.name,
  address: client.address,
});

/** Tells the metrics, the console and the audit log. */
export function recordRefusal({ audit, recentRefusals }: Books, actor: Actor, refusal: Refused): void {
  const { code, reason, sql, message, details } = refusal;
  const { login, tenant, address } = describe(actor);
  actor.router.meter.refusal(reason);
  recentRefusals.add({ login, tenant, code, reason, message, detail: details.detail, hint: details.hint });
  audit.record({ event: 'refusal', login, tenant, address, code, reason, sql });
}

export function recordCrossTenant({ audit }: Books, actor: Actor, { caller, plan }: Run): void {
  audit.record({ event: 'cross_tenant', ...describe(actor), sql: caller.sql, tables: plan.tables });
}
