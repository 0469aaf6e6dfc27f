import { BehindPooler } from '../catalog/pooler-check.js';
import { resetRole } from '../catalog/role-reset.js';
import type { Endpoint } from '../wire/endpoint.js';
import { isOutage } from '../wire/no-answer.js';
import { SqlError } from '../wire/sql-error.js';
import type { ServerConnection } from './server-connection.js';
import { openSession } from './server-login.js';
import type { SettingValues } from './settings.js';

/** A role that even a reset did not let in is not tried again for this long. */
const REST_MS = 1000;

/** Logs in as the tenants' own roles on one server, and undoes what they have done to their logins. */
export class RoleLogins {
  readonly #home: () => Endpoint;
  readonly #resets = new Map<Endpoint, Promise<void>>();
  /** Resets take turns, so that they need one connection between them. */
  #latest: Promise<unknown> = Promise.resolve();
  readonly #failedAt = new WeakMap<Endpoint, number>();

  /** `home` gives the URL's own endpoint. */
  constructor(home: () => Endpoint) {
    this.#home = home;
  }

  isResting(endpoint: Endpoint, now: number): boolean {
    return now < (this.#failedAt.get(endpoint) ?? -REST_MS) + REST_MS;
  }

  async open(endpoint: Endpoint, context: SettingValues): Promise<ServerConnection> {
    try {
      return await openSession(endpoint, context).catch(async (error: unknown) => {
        if (!mayBeOwnDoing(error)) throw error;
        await this.#reset(endpoint);
        return openSession(endpoint, context);
      });
    } catch (error) {
      if (!isOutage(error)) this.#failedAt.set(endpoint, performance.now());
      throw error;
    }
  }

  #reset(endpoint: Endpoint): Promise<void> {
    const { user: name, password = '' } = endpoint;
    const reset =
      this.#resets.get(endpoint) ??
      this.#latest.then(() => resetRole(this.#home(), { name, password })).finally(() => this.#resets.delete(endpoint));
    this.#resets.set(endpoint, reset);
    this.#latest = Promise.allSettled([this.#latest, reset]).then(() => {});
    return reset;
  }
}

/** Whatever the server answers may be, even "too many connections": a database's owner sets its limit. */
const mayBeOwnDoing = (error: unknown) =>
  error instanceof SqlError || !(error instanceof BehindPooler || isOutage(error));
