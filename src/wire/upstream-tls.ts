import { readdirSync, readFileSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import tls from 'node:tls';
import type { Endpoint, Host } from './endpoint.js';
import { inHome, readIfThere } from './optional-file.js';
import { requiresTls, type UrlParameters } from './url-parameters.js';

const usualFile = (name: string) => inHome(`.postgresql/${name}`);

/** A file that is named must be there, though libpq would go on without it. */
const read = (named: string | undefined, usual: string) =>
  named === undefined ? readIfThere(usualFile(usual)) : readFileSync(named, 'utf8');

/** Reads the files afresh, so that a renewed certificate or revocation list needs no reload. */
export function tlsOptions({ sslMode, parameters }: Endpoint, { host }: Host): tls.ConnectionOptions {
  const { ssl_min_protocol_version: minVersion, ssl_max_protocol_version: maxVersion, sslsni = '1' } = parameters;
  const trust = requiresTls(sslMode) ? trustOf(parameters) : {};
  const verifies = sslMode === 'verify-full' || trust.ca !== undefined;
  if (!verifies && (sslMode === 'verify-ca' || (trust.crl && (parameters.sslcrl || parameters.sslcrldir))))
    throw new Error(`the server cannot be verified without sslrootcert or ${usualFile('root.crt')}`);
  return {
    secureContext: tls.createSecureContext({ ...trust, ...identityOf(parameters), minVersion, maxVersion }),
    rejectUnauthorized: verifies,
    ...(sslMode !== 'verify-full' && { checkServerIdentity: () => undefined }),
    ...(parameters.sslnegotiation === 'direct' && { ALPNProtocols: ['postgresql'] }),
    host,
    servername: net.isIP(host) || !sslsni.startsWith('1') ? undefined : host,
  };
}

function trustOf({ sslrootcert, sslcrl, sslcrldir }: UrlParameters): tls.SecureContextOptions {
  const system = process.env.SSL_CERT_FILE;
  const ca =
    sslrootcert !== 'system' ? read(sslrootcert, 'root.crt') : system ? readFileSync(system, 'utf8') : undefined;
  const inFolder = (folder: string) =>
    readdirSync(folder).flatMap((name) => (/\.r\d+$/.test(name) ? readFileSync(join(folder, name), 'utf8') : []));
  const lists = sslcrldir
    ? [sslcrl && readFileSync(sslcrl, 'utf8'), ...inFolder(sslcrldir)].join('\n')
    : read(sslcrl, 'root.crl');
  // Node reads only the first list in a text, and takes an empty `ca` for the public authorities.
  const crl = lists?.match(/-----BEGIN X509 CRL-----[^-]+-----END X509 CRL-----/g);
  if (crl === null) throw new Error('sslcrl, sslcrldir or root.crl holds no revocation list in PEM form');
  if (ca === '') throw new Error('the file of root certificates is empty');
  return { ca, crl };
}

function identityOf({ sslcertmode, sslcert, sslkey, sslpassword }: UrlParameters): tls.SecureContextOptions {
  const cert = sslcertmode === 'disable' ? undefined : read(sslcert, 'postgresql.crt');
  if (cert) return { cert, key: readFileSync(sslkey ?? usualFile('postgresql.key')), passphrase: sslpassword };
  if (sslcertmode === 'require') throw new Error('sslcertmode=require needs a certificate in sslcert');
  return {};
}
