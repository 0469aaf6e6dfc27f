import type { Refused } from '../routing/refused.js';
import type { Run } from './run.js';
import type { Session } from './session.js';

const actorOf = ({ router, client }: Session) => ({
  login: router.choice.identity.login.name,
  tenant: router.tenant?.name,
  address: client.socket.remoteAddress,
});

/** Tells the metrics, the console and the audit log. */
export function recordRefusal(session: Session, { code, reason, sql, message, details }: Refused): void {
  const { recentRefusals, audit } = session.services;
  const { login, tenant, address } = actorOf(session);
  session.router.meter.refusal(reason);
  recentRefusals.add({ login, tenant, code, reason, message, detail: details.detail, hint: details.hint });
  audit.record({ event: 'refusal', login, tenant, address, code, reason, sql });
}

export function recordCrossTenant(session: Session, { caller, plan }: Run): void {
  session.services.audit.record({ event: 'cross_tenant', ...actorOf(session), sql: caller.sql, tables: plan.tables });
}
