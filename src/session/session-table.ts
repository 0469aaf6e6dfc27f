import { randomInt } from 'node:crypto';
import type { CancelKey } from '../wire/startup.js';
import type { Session } from './session.js';

const INT32_LIMIT = 2 ** 31;

/** The logged-in sessions, by the keys that their clients cancel with. */
export class SessionTable {
  readonly #sessions = new Map<number, Session>();

  newKey(): CancelKey {
    let processId = randomInt(1, INT32_LIMIT);
    while (this.#sessions.has(processId)) processId = randomInt(1, INT32_LIMIT);
    return { processId, secret: randomInt(-INT32_LIMIT, INT32_LIMIT) };
  }

  add(session: Session): void {
    this.#sessions.set(session.key.processId, session);
  }

  remove(session: Session): void {
    this.#sessions.delete(session.key.processId);
  }

  async cancel({ processId, secret }: CancelKey): Promise<void> {
    const session = this.#sessions.get(processId);
    if (session?.key.secret === secret) await session.cancel();
  }

  [Symbol.iterator](): Iterator<Session> {
    return this.#sessions.values();
  }
}
