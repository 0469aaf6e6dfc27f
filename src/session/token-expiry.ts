import type { Claims } from '../auth/claims.js';
import { tokenLifeLeft } from '../auth/token-verifier.js';
import type { Identity } from '../routing/tenant-choice.js';
import { SqlError } from '../wire/sql-error.js';

/** Timers cannot wait a month, and do not notice the clock being set. */
const LONGEST_WAIT_MS = 60_000;

type Stop = () => void;

const expired = () =>
  new SqlError('28000', 'terminating connection because its token has expired', {
    detail: 'The login has `jwt.disconnect_on_expiry`.',
    hint: 'Connect again with a new token.',
  });

/** Calls `end` once the token would no longer log in, if the login asks for that. Returns a function that stops it. */
export function watchExpiry({ login, claims }: Identity, end: (error: SqlError) => void): Stop | undefined {
  if (!claims || !login.jwt?.disconnectOnExpiry) return undefined;
  let timer: NodeJS.Timeout;
  function wait(token: Claims): void {
    const check = () => (tokenLifeLeft(token) > 0 ? wait(token) : end(expired()));
    timer = setTimeout(check, Math.max(0, Math.min(tokenLifeLeft(token), LONGEST_WAIT_MS))).unref();
  }
  wait(claims);
  return () => clearTimeout(timer);
}
