import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Config, JwtConfig, LoginConfig } from '../config/config.js';
import { MAX_IDENTIFIER_BYTES } from '../config/values.js';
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

/**
 * A login has one salt whichever tenant follows its name, so an unknown one must too. The registry's logins are salted
 * so as well: a proxy offers the right salt for one that it has not heard of yet.
 */
export const saltingOf = (key: Buffer, user: string): Salting => ({
  salt: hmac(key, stemOf(user)).subarray(0, SALT_BYTES),
  iterations: DEFAULT_ITERATIONS,
});

/** What the registry adds. Its `logins` include the config's. */
export interface LoginRegistry {
  readonly logins: Pick<Config['logins'], 'get'>;
  readonly saltKey: Buffer | undefined;
  refresh(): Promise<void>;
}

export class Authenticator {
  readonly #registry: LoginRegistry | undefined;
  readonly #logins: Config['logins'];
  readonly #longestName: number;
  /** Filled on first use: with thousands of logins, deriving them all would hold up the start. */
  readonly #derived = new Map<LoginConfig, { salt: Buffer; verifier: Promise<Verifier> }>();
  readonly #tokenVerifiers = new Map<JwtConfig, TokenVerifier>();
  /** By URL. */
  readonly #providers = new Map<string, ProviderKeys>();

  /** Workers share one `saltKey`: a made-up salt that changed between attempts would give itself away. */
  constructor(
    logins: Config['logins'],
    readonly saltKey = SALT_KEY,
    registry?: LoginRegistry,
  ) {
    this.#registry = registry;
    this.#logins = logins;
    this.#longestName = [...logins.keys()].reduce(
      (longest, name) => Math.max(longest, name.length),
      MAX_IDENTIFIER_BYTES,
    );
  }

  /** For a reloaded config. It asks the providers for their keys again, but has the old ones if they do not answer. */
  withLogins(logins: Config['logins']): Authenticator {
    const next = new Authenticator(logins, this.saltKey, this.#registry);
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
    const logins = this.#registry?.logins ?? this.#logins;
    const exact = logins.get(user);
    if (exact) return { login: exact };
    for (let dot = user.lastIndexOf('.', this.#longestName); dot > 0; dot = user.lastIndexOf('.', dot - 1)) {
      const login = logins.get(user.slice(0, dot));
      if (login) return { login, tenant: user.slice(dot + 1) };
    }
    return {};
  }

  /** An unknown login goes through the same steps as a known one, and fails as a wrong password does. */
  begin(user: string, channelBinding?: Buffer): ScramExchange {
    const stored = parseVerifier(this.resolve(user).login?.password ?? '');
    const salting = stored ?? saltingOf(this.#registry?.saltKey ?? this.saltKey, user);
    const server = new ScramServer(channelBinding);

    return {
      mechanisms: server.mechanisms,
      challenge: (mechanism, clientFirst) => server.challenge(mechanism, clientFirst, salting),
      finish: async (clientFinal) => {
        const earliestFailure = sleep(FAILURE_MS);
        try {
          const answerFor = server.finish(clientFinal);
          const check = async () => {
            const { login } = this.resolve(user);
            const serverFinal = (await this.#verifiersOf(login, salting)).map(answerFor).find(Boolean);
            return login && serverFinal !== undefined ? { serverFinal, login } : undefined;
          };
          // The login or its password may be a moment old. Every failure asks, and all who ask share one look.
          const proved = (await check()) ?? (await this.#registry?.refresh().then(check));
          if (proved) return proved;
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

  async #verifiersOf(login: LoginConfig | undefined, salting: Salting): Promise<Verifier[]> {
    if (login?.password === undefined) return [{ ...salting, ...NO_PASSWORD }];
    const { password, former } = login;
    const current = parseVerifier(password) ?? (await this.#derive(login, salting));
    const inGrace = former && Date.now() < former.until && parseVerifier(former.verifier);
    return inGrace ? [current, inGrace] : [current];
  }

  #derive(login: LoginConfig & { password: string }, salting: Salting): Promise<Verifier> {
    const known = this.#derived.get(login);
    if (known?.salt.equals(salting.salt)) return known.verifier;
    const verifier = deriveKeys(login.password, salting);
    this.#derived.set(login, { salt: salting.salt, verifier });
    return verifier;
  }
}
