import { isIP, SocketAddress } from 'node:net';
import { ProtocolError } from './sql-error.js';

// The PROXY protocol, by which a load balancer names its client.

export interface ProxyHeader {
  readonly length: number;
  /** Absent if the balancer speaks for itself, or its client has no IP address. */
  readonly source: string | undefined;
}

/** So many bytes tell a header from a startup packet and from a TLS handshake. */
export const PROXY_MARK_SIZE = 4;

const TEXT_SIGNATURE = Buffer.from('PROXY ');
const BINARY_SIGNATURE = Buffer.from('\r\n\r\n\0\r\nQUIT\n');
const MAX_TEXT = 107;
const MAX_BINARY = 4096;
const FIXED_PART = 16;
const [LOCAL, PROXY] = [0x20, 0x21];
/** By a family's number: the bytes of its addresses and ports. */
const ADDRESS_BLOCKS = [0, 12, 36, 216];

const invalid = (cause: string) => new ProtocolError(`invalid PROXY header: ${cause}`);

const agreesWith = (signature: Buffer, bytes: Buffer) =>
  signature.subarray(0, bytes.length).equals(bytes.subarray(0, signature.length));

export const beginsProxyHeader = (bytes: Buffer): boolean =>
  agreesWith(TEXT_SIGNATURE, bytes) || agreesWith(BINARY_SIGNATURE, bytes);

/** Gives nothing until the whole header is there. */
export function readProxyHeader(bytes: Buffer): ProxyHeader | undefined {
  if (!beginsProxyHeader(bytes)) throw invalid('its signature is wrong');
  return agreesWith(TEXT_SIGNATURE, bytes) ? readText(bytes) : readBinary(bytes);
}

function readText(bytes: Buffer): ProxyHeader | undefined {
  const end = bytes.subarray(0, MAX_TEXT).indexOf('\r\n');
  if (end < 0 && bytes.length >= MAX_TEXT) throw invalid(`it is longer than ${MAX_TEXT} bytes`);
  if (end < 0) return undefined;
  const [, protocol, source = '', destination = '', ...ports] = bytes.toString('latin1', 0, end).split(' ');
  if (protocol === 'UNKNOWN') return { length: end + 2, source: undefined };
  const hasAddresses = [source, destination].every((address) => isIP(address) && protocol === `TCP${isIP(address)}`);
  const hasPorts = ports.length === 2 && ports.every((port) => /^\d+$/.test(port) && Number(port) <= 65_535);
  if (!hasAddresses || !hasPorts) throw invalid('expected TCP4 or TCP6, two addresses and two ports');
  return { length: end + 2, source: protocol === 'TCP4' ? source : canonicalIpv6(source) };
}

function readBinary(bytes: Buffer): ProxyHeader | undefined {
  if (bytes.length < FIXED_PART) return undefined;
  const [command, family, length] = [bytes[12], bytes.readUInt8(13) >> 4, FIXED_PART + bytes.readUInt16BE(14)];
  if (command !== LOCAL && command !== PROXY) throw invalid('its version or command is unknown');
  if (length > MAX_BINARY) throw invalid(`it is longer than ${MAX_BINARY} bytes`);
  if (bytes.length < length) return undefined;
  if (command === LOCAL) return { length, source: undefined };
  const block = ADDRESS_BLOCKS[family];
  if (block === undefined || FIXED_PART + block > length) throw invalid('its addresses do not fit their family');
  if (family === 1) return { length, source: bytes.subarray(FIXED_PART, FIXED_PART + 4).join('.') };
  if (family !== 2) return { length, source: undefined };
  const groups = Array.from({ length: 8 }, (_, at) => bytes.readUInt16BE(FIXED_PART + 2 * at).toString(16));
  return { length, source: canonicalIpv6(groups.join(':')) };
}

/** As a socket gives it, so that one client has one spelling. A zone means nothing on this host. */
const canonicalIpv6 = (address: string) =>
  new SocketAddress({ address: address.replace(/%.*/, ''), family: 'ipv6' }).address;
