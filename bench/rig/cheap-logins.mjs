import { randomBytes } from 'node:crypto';
import { deriveKeys, SALT_BYTES } from '../../dist/wire/scram-keys.js';
import { query } from './rig.mjs';

/**
 * Gives the rig's user a SCRAM verifier of one iteration, and returns it for the poolers. Pass it to `rig.shared`.
 * pgbench's logins come out of its running time, and a crowd's would take minutes.
 */
export async function cheapVerifier({ direct }) {
  const keys = await deriveKeys(direct.password, { salt: randomBytes(SALT_BYTES), iterations: 1 });
  const [salt, storedKey, serverKey] = [keys.salt, keys.storedKey, keys.serverKey].map((key) => key.toString('base64'));
  const verifier = `SCRAM-SHA-256$1:${salt}$${storedKey}:${serverKey}`;
  await query(direct, `ALTER ROLE CURRENT_USER PASSWORD '${verifier}'`);
  return verifier;
}
