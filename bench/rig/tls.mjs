import { chmodSync } from 'node:fs';
import { generate } from 'selfsigned';
import { query } from './rig.mjs';

/** Turns TLS on in the rig's Postgres. Gives the certificate's files, for a proxy to use too. */
export async function enableTls(rig) {
  const made = await generate([{ name: 'commonName', value: 'localhost' }], { keyType: 'ec', algorithm: 'sha256' });
  const files = { cert: rig.file(made.cert), key: rig.file(made.private) };
  chmodSync(files.key, 0o600);
  for (const [name, value] of Object.entries({ ssl_cert_file: files.cert, ssl_key_file: files.key, ssl: 'on' }))
    await query(rig.superuser, `ALTER SYSTEM SET ${name} = '${value}'`);
  await query(rig.superuser, 'SELECT pg_reload_conf()');
  return files;
}
