import { createHash } from 'node:crypto';

/** Object identifiers, in hex DER, of signature algorithms and of the hashes that RSA-PSS names in its parameters. */
const HASHES: readonly (readonly [oid: string, hash: string])[] = [
  ['06092a864886f70d010104', 'sha256'], // RSA with MD5, which the RFC replaces, as it does SHA-1
  ['06092a864886f70d010105', 'sha256'], // RSA with SHA-1
  ['06092a864886f70d01010b', 'sha256'],
  ['06092a864886f70d01010c', 'sha384'],
  ['06092a864886f70d01010d', 'sha512'],
  ['06092a864886f70d01010e', 'sha224'],
  ['06072a8648ce3d0401', 'sha256'], // ECDSA with SHA-1
  ['06082a8648ce3d040301', 'sha224'],
  ['06082a8648ce3d040302', 'sha256'],
  ['06082a8648ce3d040303', 'sha384'],
  ['06082a8648ce3d040304', 'sha512'],
  ['0609608648016503040201', 'sha256'], // The bare hashes
  ['0609608648016503040202', 'sha384'],
  ['0609608648016503040203', 'sha512'],
];

/** A DER certificate's tls-server-end-point data (RFC 5929). There is none if its signature names no hash: Ed25519. */
export function serverEndPoint(certificate: Buffer): Buffer | undefined {
  // Node 20 does not tell a certificate's signature algorithm. It is the second of three fields.
  const signed = element(certificate, element(certificate, 0).start);
  const { start, end } = element(certificate, signed.end);
  const algorithm = certificate.subarray(start, end);
  const hash = HASHES.find(([oid]) => algorithm.includes(oid, 0, 'hex'))?.[1];
  return hash === undefined ? undefined : createHash(hash).update(certificate).digest();
}

/** Where the content of the DER element at `offset` lies. */
function element(der: Buffer, offset: number): { start: number; end: number } {
  const first = der.readUInt8(offset + 1);
  const lengthBytes = first < 0x80 ? 0 : first - 0x80;
  const start = offset + 2 + lengthBytes;
  return { start, end: start + (lengthBytes === 0 ? first : der.readUIntBE(offset + 2, lengthBytes)) };
}
