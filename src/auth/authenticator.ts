import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Config, JwtConfig, LoginConfig } from '../config/config.js';
import type { Logger } from '../telemetry/log.js';
import { ScramServer } from '../wire/scram.js';
import {
  DEFAULT_ITERATIONS,
  deriveKeys,
  hmac,
  parseVerifier,
  SALT_BYTES,
  type Salting,
  type Verifier,
} from '../wire/scram-keys.js';
import { SqlError } from '../wire/sql-error.js';
import { ProviderKeys } from './provider-keys.js';
import { type TokenVerdict, TokenVerifier } from './token-verifier.js';

export interface ScramExchange {
  readonly mechanisms: string[];
  challenge(mechanism: string, clientFirst: string): string;
  finish(clientFinal: string): Promise<{ serverFinal: string; login: LoginConfig }>;
}

/** Every failure takes this long, which hides whether a key had to be derived, and so whether the login exists. */
const FAILURE_MS = 50;

/** Random, not made from the passwords: salts are public, and would let a stranger test guesses offline. */
export const SALT_KEY: Buffer = randomBytes(32);

const NO_PASSWORD = { storedKey: randomBytes(32), serverKey: randomBytes(32) };

export const wrongPassword = (user: string) =>
  new SqlError('28P01', `password authentication failed for user "${user}"`);

/** A user name up to its first dot. */
export const stemOf = (user: string): string => user.split('.', 1)[0] ?? '';

export class Authenticator {
  readonly #logins: Config['logins'];
  readonly #longestName: number;
  /** Filled on first use: with thousands of logins, deriving them all would hold up the start. */
  readonly #derived = new Map<LoginConfig, Promise<Verifier>>();
  readonly #tokenVerifiers = new Map<JwtConfig, TokenVerifier>();
  /** By URL. */
  readonly #providers = new Map<string, ProviderKeys>();

  /** Workers share one `saltKey`: a made-up salt that changed between attempts would give itself away. */
  constructor(
    logins: Config['logins'],
    readonly saltKey = SALT_KEY,
  ) {
    this.#logins = logins;
    this.#longestName = [...logins.keys()].reduce((longest, name) => Math.max(longest, name.length), 0);
  }

  /** For a reloaded config. It asks the providers for their keys again, but has the old ones if they do not answer. */
  withLogins(logins: Config['logins']): Authenticator {
    const next = new Authenticator(logins, this.saltKey);
    for (const { jwt } of logins.values()) {
      if (jwt?.keys.kind !== 'url') continue;
      const provider = this.#providers.get(jwt.keys.url);
      provider?.doubt();
      if (provider) next.#providers.set(jwt.keys.url, provider);
    }
    return next;
  }

  /** Reads `login` or `login.tenant`. Either may hold dots, so the longest login that fits wins. */
  resolve(user: string): { login?: LoginConfig; tenant?: string } {
    const exact = this.#logins.get(user);
    if (exact) return { login: exact };
    for (let dot = user.lastIndexOf('.', this.#longestName); dot > 0; dot = user.lastIndexOf('.', dot - 1)) {
      const login = this.#logins.get(user.slice(0, dot));
      if (login) return { login, tenant: user.slice(dot + 1) };
    }
    return {};
  }

  /** An unknown login goes through the same steps as a known one, and fails as a wrong password does. */
  begin(user: string, channelBinding?: Buffer): ScramExchange {
    const { login: named } = this.resolve(user);
    const login = named?.password === undefined ? undefined : named;
    const stored = login && parseVerifier(login.password);
    // A login has one salt whichever tenant follows its name, so an unknown one must too.
    const madeUp = { salt: hmac(this.saltKey, stemOf(user)).subarray(0, SALT_BYTES), iterations: DEFAULT_ITERATIONS };
    const server = new ScramServer(channelBinding);

    return {
      mechanisms: server.mechanisms,
      challenge: (mechanism, clientFirst) => server.challenge(mechanism, clientFirst, stored ?? madeUp),
      finish: async (clientFinal) => {
        const earliestFailure = sleep(FAILURE_MS);
        try {
          const verifier = stored ?? (login ? await this.#derive(login, madeUp) : { ...madeUp, ...NO_PASSWORD });
          const serverFinal = server.finish(clientFinal, verifier);
          if (login && serverFinal !== undefined) return { serverFinal, login };
          throw wrongPassword(user);
        } catch (error) {
          await earliestFailure;
          throw error;
        }
      },
    };
  }

  verifyToken(jwt: JwtConfig, token: string, log: Logger): Promise<TokenVerdict> {
    const providerAt = (url: string) => {
      const warn = (cause: string) => log.warn({ issuer: jwt.issuer, cause }, "could not fetch a provider's keys");
      const provider = this.#providers.get(url) ?? new ProviderKeys(url, warn);
      this.#providers.set(url, provider);
      return provider;
    };
    const verifier = this.#tokenVerifiers.get(jwt) ?? new TokenVerifier(jwt, providerAt);
    this.#tokenVerifiers.set(jwt, verifier);
    return verifier.verify(token);
  }

  #derive(login: LoginConfig & { password: string }, salting: Salting): Promise<Verifier> {
    const verifier = this.#derived.get(login) ?? deriveKeys(login.password, salting);
    this.#derived.set(login, verifier);
    return verifier;
  }
}
