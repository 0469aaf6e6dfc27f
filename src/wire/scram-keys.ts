import { createHash, createHmac, pbkdf2, randomBytes, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import { saslprep } from '@mongodb-js/saslprep';

/** Postgres's own defaults, so that our logins look like its. */
export const DEFAULT_ITERATIONS = 4096;
export const SALT_BYTES = 16;

export interface Salting {
  readonly salt: Buffer;
  readonly iterations: number;
}

/** Enough to check a password and to prove that one knows it, but not to log in. */
export interface Verifier extends Salting {
  readonly storedKey: Buffer;
  readonly serverKey: Buffer;
}

export async function deriveKeys(password: string, salting: Salting): Promise<Verifier & { clientKey: Buffer }> {
  const { salt, iterations } = salting;
  const salted = await promisify(pbkdf2)(normalize(password), salt, iterations, 32, 'sha256');
  const clientKey = hmac(salted, 'Client Key');
  return { salt, iterations, clientKey, storedKey: sha256(clientKey), serverKey: hmac(salted, 'Server Key') };
}

/** In the form that Postgres keeps in `pg_authid`. */
export async function createVerifier(
  password: string,
  salting: Salting = { salt: randomBytes(SALT_BYTES), iterations: DEFAULT_ITERATIONS },
): Promise<string> {
  const keys = await deriveKeys(password, salting);
  const [salt, storedKey, serverKey] = [keys.salt, keys.storedKey, keys.serverKey].map((key) => key.toString('base64'));
  return `SCRAM-SHA-256$${keys.iterations}:${salt}$${storedKey}:${serverKey}`;
}

export function parseVerifier(text: string): Verifier | undefined {
  const [, iterations, ...parts] = /^SCRAM-SHA-256\$(\d+):([^$]+)\$([^:]{44}):(.{44})$/.exec(text) ?? [];
  const [salt, storedKey, serverKey] = parts.map((part) => Buffer.from(part, 'base64'));
  return salt && storedKey && serverKey && { iterations: Number(iterations), salt, storedKey, serverKey };
}

/** Like Postgres, use a password as it is when SASLprep rejects it or leaves nothing of it. */
function normalize(password: string): string {
  try {
    return saslprep(password) || password;
  } catch {
    return password;
  }
}

export const hmac = (key: Buffer, text: string): Buffer => createHmac('sha256', key).update(text).digest();

export const sha256 = (bytes: Buffer): Buffer => createHash('sha256').update(bytes).digest();

export const xor = (a: Buffer, b: Buffer): Buffer => Buffer.from(a.map((byte, index) => byte ^ (b[index] ?? 0)));

export const sameSecret = (a: Buffer, b: Buffer): boolean => a.length === b.length && timingSafeEqual(a, b);
