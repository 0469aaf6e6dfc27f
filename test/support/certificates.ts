import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { generate } from 'selfsigned';

/** A new self-signed certificate for `localhost` and `*.db.test`, as text and as files. */
export async function createCertificate({ name = 'localhost', ...options } = {}) {
  const altNames = ['localhost', '*.db.test'].map((value) => ({ type: 2, value }));
  const { cert, private: key } = await generate([{ name: 'commonName', value: name }], {
    keyType: 'ec',
    algorithm: 'sha256',
    extensions: [
      { name: 'basicConstraints', cA: true },
      { name: 'subjectAltName', altNames },
    ],
    ...options,
  });
  const folder = mkdtempSync(join(tmpdir(), 'partywall-tls-'));
  const files = { cert: join(folder, 'server.crt'), key: join(folder, 'server.key') };
  writeFileSync(files.cert, cert);
  writeFileSync(files.key, key, { mode: 0o600 });
  return { cert, key, folder, files, remove: () => rmSync(folder, { recursive: true, force: true }) };
}
