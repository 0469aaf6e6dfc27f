import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { type LoginOptions, UpstreamLogin } from '../wire/upstream-login.js';

export const POOLER_CAUSE =
  "the database's URL leads to a pooler in transaction or statement mode: a session's state moves between " +
  "connections there, so one tenant could run with another's";
export const POOLER_FIX = "Use Postgres's own address in `url`, or the pooler's session mode.";

export class BehindPooler extends Error {
  constructor() {
    super(`${POOLER_CAUSE}. ${POOLER_FIX}`);
  }
}

const MARK = 'partywall.probe';
const BACKEND = `SELECT pg_catalog.concat(pg_catalog.pg_backend_pid(), ' ',
  pg_catalog.date_part('epoch', pg_catalog.pg_postmaster_start_time()), '/', pg_catalog.current_setting('${MARK}', true))`;
const ROUNDS = 4;
/** A session-mode pooler that is full keeps a newcomer waiting. */
const VISITOR_WAIT_MS = 1000;

/** A pooler's mode can be changed while it runs, so a pass does not last. */
const passed = new LRUCache<string, true>({ max: 1000, ttl: 10_000 });

/**
 * Closes the connection and throws `BehindPooler` unless it keeps one backend to itself. `options` are its own.
 * Resolves to whether the backend was started for this connection, and so has its startup parameters.
 */
export async function requireOwnSession(own: UpstreamLogin, options: LoginOptions): Promise<boolean> {
  const { endpoint, host, cancelKey } = own;
  // A pooler has to make up a key, as cancel requests must come to it. A relay passes the backend's on.
  if ((await own.ask('SELECT pg_catalog.pg_backend_pid()::pg_catalog.text')) === String(cancelKey.processId))
    return true;
  const place = JSON.stringify([host, endpoint.user, endpoint.database]);
  if (passed.has(place)) return false;
  if (await losesBackend(own, () => UpstreamLogin.open(endpoint, host, options))) {
    own.close();
    throw new BehindPooler();
  }
  passed.set(place, true);
  return false;
}

/** A pooler that rotates its backends gives `own` another. One that reuses the latest gives the visitor this one. */
async function losesBackend(own: UpstreamLogin, connect: () => Promise<UpstreamLogin>): Promise<boolean> {
  const mark = randomUUID();
  await own.ask(`SET ${MARK} = '${mark}'`);
  const first = (await own.ask(BACKEND)) ?? '';
  if (!first.endsWith(mark)) return true;
  const backend = first.slice(0, -mark.length);
  const connecting = connect();
  try {
    let isServed = true;
    for (let round = 0; round < ROUNDS; round += 1) {
      if ((await own.ask(BACKEND)) !== first) return true;
      if (!isServed) continue;
      const visit = connecting.then((visitor) => visitor.ask(BACKEND)).catch(() => undefined);
      const seen: string | undefined = await Promise.race([visit, sleep(VISITOR_WAIT_MS, undefined, { ref: false })]);
      if (seen?.startsWith(backend)) return true;
      isServed = seen !== undefined;
    }
    await own.ask(`RESET ${MARK}`);
    return false;
  } finally {
    connecting.then((visitor) => visitor.close()).catch(() => {});
  }
}
