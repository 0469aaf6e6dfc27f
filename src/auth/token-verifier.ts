import { createLocalJWKSet, createRemoteJWKSet, errors, type JWTVerifyGetKey, jwtVerify } from 'jose';
import type { JwtConfig } from '../config/config.js';

export type Claims = Readonly<Record<string, unknown>>;

/** A refusal's `cause` is for the log, and quotes nothing of the token. */
export type TokenVerdict = { readonly tenant: string; readonly claims: Claims } | { readonly cause: string };

/** Checks one login's tokens. */
export class TokenVerifier {
  readonly #key: JWTVerifyGetKey;
  readonly #config: JwtConfig;

  constructor(config: JwtConfig) {
    this.#config = config;
    const { keys } = config;
    if (keys.kind === 'secret') this.#key = () => Buffer.from(keys.secret);
    else if (keys.kind === 'url') this.#key = createRemoteJWKSet(new URL(keys.url));
    else this.#key = createLocalJWKSet({ keys: [...keys.keys] });
  }

  async verify(token: string): Promise<TokenVerdict> {
    const { issuer, audience, algorithms, claim } = this.#config;
    try {
      const { payload: claims } = await jwtVerify(token, this.#key, {
        algorithms: [...algorithms],
        requiredClaims: ['exp'],
        ...(issuer !== undefined && { issuer }),
        ...(audience !== undefined && { audience }),
      });
      const value = claims[claim];
      // A larger number was rounded when it was read, and could be another tenant's.
      if (typeof value === 'string' || Number.isSafeInteger(value)) return { tenant: String(value), claims };
      return { cause: `the claim "${claim}" is not text or an exact whole number` };
    } catch (error) {
      return { cause: describe(error) };
    }
  }
}

/** By code, since some of the library's messages quote the token's header. */
function describe(error: unknown): string {
  if (error instanceof errors.JWTClaimValidationFailed) return `the claim "${error.claim}": ${error.reason}`;
  if (error instanceof errors.JOSEError && error.code !== errors.JOSEError.code) return error.code;
  return `the keys could not be fetched or used: ${error instanceof Error ? error.message : 'unknown cause'}`;
}
