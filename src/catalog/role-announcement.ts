import { quoteLiteral } from '../sql/quote.js';
import type { UpstreamLogin } from '../wire/upstream-login.js';

export const ROLES_CHANNEL = 'partywall_roles';

/**
 * Tells every proxy that listens in this database whose backend this is, before any of the tenant's code can run on
 * it. A notification names only its sender's process, which may be gone by the time that it is heard.
 */
export async function announceRole(login: UpstreamLogin): Promise<void> {
  const { isTenant, user } = login.endpoint;
  if (isTenant && login.reported.get('in_hot_standby') !== 'on')
    await login.ask(`NOTIFY ${ROLES_CHANNEL}, ${quoteLiteral(user)}`);
}
