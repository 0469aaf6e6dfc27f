import { createLocalJWKSet, errors, type JWTVerifyGetKey, jwtVerify } from 'jose';
import type { JwtConfig } from '../config/config.js';
import { type Claims, claimAt } from './claims.js';
import type { ProviderKeys } from './provider-keys.js';

/** How far the issuer's clock may be from ours. */
const CLOCK_SKEW_SECONDS = 30;

/** In milliseconds, for verified claims. */
export const tokenLifeLeft = ({ exp }: Claims): number => (Number(exp) + CLOCK_SKEW_SECONDS) * 1000 - Date.now();

type KeySource = Pick<ProviderKeys, 'current' | 'newest'>;

const fixed = (keys: JWTVerifyGetKey): KeySource => ({ current: async () => keys, newest: async () => keys });

const fitsNoKey = (error: unknown) =>
  error instanceof errors.JWKSNoMatchingKey || error instanceof errors.JWSSignatureVerificationFailed;

/** A refusal's `cause` is for the log, and quotes nothing of the token. */
export type TokenVerdict = { readonly tenant: string; readonly claims: Claims } | { readonly cause: string };

/** Checks one login's tokens. */
export class TokenVerifier {
  readonly #source: KeySource;
  readonly #config: JwtConfig;

  constructor(config: JwtConfig, providerAt: (url: string) => ProviderKeys) {
    this.#config = config;
    const { keys } = config;
    if (keys.kind === 'secret') this.#source = fixed(() => Buffer.from(keys.secret));
    else if (keys.kind === 'url') this.#source = providerAt(keys.url);
    else this.#source = fixed(createLocalJWKSet({ keys: [...keys.keys] }));
  }

  async verify(token: string): Promise<TokenVerdict> {
    const { claim } = this.#config;
    try {
      const keys = await this.#source.current();
      const claims = await this.#check(token, keys).catch(async (error: unknown) => {
        const newest = fitsNoKey(error) ? await this.#source.newest() : keys;
        if (newest === keys) throw error;
        return this.#check(token, newest);
      });
      const value = claimAt(claims, claim);
      // A larger number was rounded when it was read, and could be another tenant's.
      if (typeof value === 'string' || Number.isSafeInteger(value)) return { tenant: String(value), claims };
      return { cause: `the claim "${claim}" is not text or an exact whole number` };
    } catch (error) {
      return { cause: describe(error) };
    }
  }

  async #check(token: string, keys: JWTVerifyGetKey): Promise<Claims> {
    const { issuer, audience, algorithms } = this.#config;
    try {
      const { payload } = await jwtVerify(token, keys, {
        algorithms: [...algorithms],
        requiredClaims: ['exp'],
        clockTolerance: CLOCK_SKEW_SECONDS,
        ...(issuer !== undefined && { issuer }),
        ...(audience !== undefined && { audience }),
      });
      return payload;
    } catch (error) {
      if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
      // A token without `kid` may be from any key of its type.
      for await (const key of error) {
        try {
          return await this.#check(token, () => key);
        } catch (failure) {
          // A TypeError is about the key, such as an RSA key that is too short.
          if (!fitsNoKey(failure) && !(failure instanceof TypeError)) throw failure;
        }
      }
      throw new errors.JWSSignatureVerificationFailed();
    }
  }
}

/** By code, since some of the library's messages quote the token's header. */
function describe(error: unknown): string {
  if (error instanceof errors.JWTClaimValidationFailed) return `the claim "${error.claim}": ${error.reason}`;
  if (error instanceof errors.JOSEError && error.code !== errors.JOSEError.code) return error.code;
  return `the keys could not be fetched or used: ${error instanceof Error ? error.message : 'unknown cause'}`;
}
