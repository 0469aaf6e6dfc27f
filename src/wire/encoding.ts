import { isUtf8 } from 'node:buffer';
import iconv from 'iconv-lite';
import { SqlError } from './sql-error.js';

export interface Encoding {
  readonly name: string;
  /** Throws on bytes that are not text in this encoding. */
  decode(buffer: Buffer, start: number, end: number): string;
  /** Throws on a character that this encoding lacks. */
  encode(text: string): Buffer;
  /** For messages to people, where a `?` is better than a failure. */
  encodeLossily(text: string): Buffer;
}

const REPLACEMENT = '\uFFFD';

const invalidBytes = (name: string) => new SqlError('22021', `invalid byte sequence for encoding "${name}"`);

export const UTF8: Encoding = {
  name: 'UTF8',
  decode(buffer, start, end) {
    const text = buffer.toString('utf8', start, end);
    if (text.includes(REPLACEMENT) && !isUtf8(buffer.subarray(start, end))) throw invalidBytes('UTF8');
    return text;
  },
  encode: (text) => Buffer.from(text),
  encodeLossily: (text) => Buffer.from(text),
};

function singleByte(name: string, charset: string): Encoding {
  return {
    name,
    decode(buffer, start, end) {
      const text = iconv.decode(buffer.subarray(start, end), charset);
      if (text.includes(REPLACEMENT)) throw invalidBytes(name);
      return text;
    },
    encode(text) {
      const bytes = iconv.encode(text, charset);
      if (iconv.decode(bytes, charset) === text) return bytes;
      throw new SqlError('22P05', `the statement needs a character that has no equivalent in encoding "${name}"`, {
        hint: 'Set client_encoding to UTF8.',
      });
    },
    encodeLossily: (text) => iconv.encode(text, charset),
  };
}

const ISO_PARTS = {
  LATIN1: 1,
  LATIN2: 2,
  LATIN3: 3,
  LATIN4: 4,
  LATIN5: 9,
  LATIN6: 10,
  LATIN7: 13,
  LATIN8: 14,
  LATIN9: 15,
  LATIN10: 16,
  ISO_8859_5: 5,
  ISO_8859_6: 6,
  ISO_8859_7: 7,
  ISO_8859_8: 8,
};
const CODE_PAGES = [866, 874, 1250, 1251, 1252, 1253, 1254, 1255, 1256, 1257, 1258];

/** Postgres ignores case and punctuation in an encoding's name. */
const fold = (name: string) => name.toLowerCase().replace(/[^a-z0-9]/g, '');

// Only encodings in which an ASCII byte is always an ASCII character, so that both sides find the same quotes.
// SQL_ASCII asks for no conversion at all.
const encodings = new Map<string, Encoding>([
  ['utf8', UTF8],
  ['unicode', UTF8],
  ['sqlascii', UTF8],
]);

function register(name: string, charset: string, alias: string): void {
  const encoding = singleByte(name, charset);
  encodings.set(fold(name), encoding).set(alias, encoding);
}

for (const [name, part] of Object.entries(ISO_PARTS)) register(name, `iso-8859-${part}`, `iso8859${part}`);
for (const page of CODE_PAGES) register(`WIN${page}`, `cp${page}`, `windows${page}`);
register('KOI8R', 'koi8-r', 'koi8');
register('KOI8U', 'koi8-u', 'koi8u');

export function findEncoding(name: string): Encoding {
  const encoding = encodings.get(fold(name));
  if (encoding) return encoding;
  throw new SqlError('0A000', `client encoding "${name}" is not supported`, {
    detail: 'The proxy reads SQL only in UTF8 and in single-byte encodings, such as LATIN1 and WIN1252.',
    hint: 'Set client_encoding to UTF8.',
  });
}
