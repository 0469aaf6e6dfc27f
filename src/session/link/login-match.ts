import type { ServerConnection } from '../../pool/server-connection.js';
import { Refused } from '../../routing/refused.js';
import type { Target } from '../../routing/targets.js';
import type { Run } from '../statement/run.js';

// Only its role holds in a tenant that has one. So its SQL goes to no other login, and no other tenant's to its.

type LoggedIn = Pick<ServerConnection, 'endpoint'>;

/** A tenant that was dropped and made again has the same role's name, but another password. */
export const isLoggedInFor = ({ endpoint }: LoggedIn, { role }: Target): boolean =>
  role ? endpoint.user === role.name && endpoint.password === role.password : !endpoint.isTenant;

/** Whether it is safe under any login, as the end of a transaction and the choice of a tenant must be. */
function runsAnywhere({ plan, target, isWork }: Run): boolean {
  if (isWork) return false;
  return !target.role || plan.command !== 'setting' || plan.answer !== undefined;
}

export const mayRunOn = (server: LoggedIn, run: Run): boolean =>
  runsAnywhere(run) ||
  (isLoggedInFor(server, run.target) && (run.plan.heldBy === undefined || run.plan.heldBy === run.target.role?.name));

export const otherLogin = () =>
  new Refused('unsupported', '0A000', 'the tenant needs another Postgres role than the one in use', {
    detail: 'A tenant with `own_role` shares no transaction and no Query with another.',
    hint: 'End the transaction, and give up any temporary objects, held cursors and session locks.',
  });
