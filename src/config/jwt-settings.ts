import { isIPv4 } from 'node:net';
import type { z } from 'zod';
import type { JwtConfig } from './config.js';
import type { KeyPath, Problem } from './config-error.js';
import { listOf, named, oneOf, readAs, section } from './shapes.js';
import { text } from './values.js';

const SECRET_ALGORITHMS = ['HS256', 'HS384', 'HS512'];
const KEY_ALGORITHMS = ['RS', 'PS', 'ES']
  .flatMap((family) => [256, 384, 512].map((bits) => family + bits))
  .concat('EdDSA', 'Ed25519');
const ALGORITHMS = [...SECRET_ALGORITHMS, ...KEY_ALGORITHMS];

/** Whoever holds one token can test guesses at the secret offline. RFC 7518 asks for this much. */
const MIN_SECRET_BYTES = 32;

const algorithm = readAs(`one of ${ALGORITHMS.join(', ')}`, (word) =>
  ALGORITHMS.find((name) => name.toLowerCase() === word.toLowerCase()),
);

export const jwtSettings = section({
  secret: text
    .refine((secret) => Buffer.byteLength(secret) >= MIN_SECRET_BYTES, `must have at least ${MIN_SECRET_BYTES} bytes`)
    .refine((secret) => !secret.includes('-----BEGIN'), 'is a PEM key; give public keys under jwks')
    .optional(),
  jwks: text
    .refine((place) => !isUrl(place) || isSafeUrl(place), 'must be a file or an https URL; http only on loopback')
    .optional(),
  issuer: text.optional(),
  audience: text.optional(),
  claim: text.prefault('tenant'),
  attributes: named(text, text).optional(),
  algorithms: listOf(algorithm).min(1, 'cannot be empty').optional(),
  disconnect_on_expiry: oneOf('true', 'false').prefault('false'),
});

type JwtSettings = z.output<typeof jwtSettings>;

export function* checkJwt(jwt: JwtSettings, path: KeyPath): Iterable<Problem> {
  if ((jwt.secret === undefined) === (jwt.jwks === undefined)) {
    yield { path, message: 'needs either secret or jwks, and not both' };
    return;
  }
  if (jwt.jwks !== undefined && (jwt.issuer === undefined || jwt.audience === undefined)) {
    yield { path, message: "needs issuer and audience with jwks, since a provider's keys sign other apps' tokens too" };
  }
  for (const [index, name] of (jwt.algorithms ?? []).entries()) {
    if (algorithmsFor(jwt).includes(name)) continue;
    yield { path: [...path, 'algorithms', index], message: `${name} needs ${jwt.jwks ? 'secret' : 'jwks'}` };
  }
}

export function buildJwt(jwt: JwtSettings, readKeySet: (file: string) => readonly object[]): JwtConfig {
  const { secret, jwks = '', issuer, audience, claim, attributes, algorithms = algorithmsFor(jwt) } = jwt;
  const disconnectOnExpiry = jwt.disconnect_on_expiry === 'true';
  const rules = { issuer, audience, claim, algorithms, disconnectOnExpiry, ...(attributes && { attributes }) };
  if (secret !== undefined) return { ...rules, keys: { kind: 'secret', secret } };
  return { ...rules, keys: isUrl(jwks) ? { kind: 'url', url: jwks } : { kind: 'set', keys: readKeySet(jwks) } };
}

/** The two kinds never mix, so a public key cannot be passed off as a secret. */
const algorithmsFor = ({ secret }: JwtSettings) => (secret === undefined ? KEY_ALGORITHMS : SECRET_ALGORITHMS);

const isUrl = (place: string) => place.includes('://');

function isSafeUrl(url: string): boolean {
  if (!URL.canParse(url)) return false;
  const { protocol, hostname: host, username, password } = new URL(url);
  const local = host === 'localhost' || host === '[::1]' || (isIPv4(host) && host.startsWith('127.'));
  return !username && !password && (protocol === 'https:' || (protocol === 'http:' && local));
}
