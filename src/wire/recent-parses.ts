import { type Encoding, UTF8 } from './encoding.js';
import { type Parse, readParse } from './frontend-messages.js';
import { Reader } from './reader.js';

const SLOT_BITS = 9;
/** For a longer message, comparing byte by byte saves nothing. */
const LONGEST = 400;

interface Entry {
  readonly bytes: Uint8Array;
  readonly parse: Parse;
}

const entries: (Entry | undefined)[] = Array.from({ length: 1 << SLOT_BITS });
/** The hash that each slot met last. A message is kept when it comes twice, so that one-offs cost no copy. */
const lastHashes = new Int32Array(1 << SLOT_BITS);

/** Like `readParse`. A short message that came lately gives the same strings again, which saves decoding and hashing. */
export function recallParse(buffer: Buffer, start: number, end: number, encoding: Encoding): Parse {
  if (encoding !== UTF8 || end - start > LONGEST) return readParse(new Reader(buffer, start, end), encoding);
  let hash = 0;
  for (let at = start; at < end; at += 1) hash = Math.imul(hash ^ (buffer[at] as number), 0x9e3779b1);
  const slot = hash >>> (32 - SLOT_BITS);
  const entry = entries[slot];
  if (entry && equals(entry.bytes, buffer, start, end)) return entry.parse;
  const parse = readParse(new Reader(buffer, start, end), encoding);
  if (lastHashes[slot] === hash) entries[slot] = { bytes: new Uint8Array(buffer.subarray(start, end)), parse };
  lastHashes[slot] = hash;
  return parse;
}

function equals(bytes: Uint8Array, buffer: Buffer, start: number, end: number): boolean {
  if (bytes.length !== end - start) return false;
  for (let index = 0; index < bytes.length; index += 1) if (bytes[index] !== buffer[start + index]) return false;
  return true;
}
