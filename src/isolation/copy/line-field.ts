import { type Encoding, findEncoding } from '../../wire/encoding.js';
import { SqlError } from '../../wire/sql-error.js';
import type { LineFormat } from './copy-in.js';

const isAscii = (text: string) => Buffer.byteLength(text) === text.length;

/** A value and its delimiter, spelt so that Postgres reads back just that value. */
export function lineField(value: string, format: LineFormat, clientEncoding: Encoding): Buffer {
  const field = (format.kind === 'csv' ? quoted(value, format) : escaped(value, format)) + format.delimiter;
  if (isAscii(field)) return Buffer.from(field);
  return (format.encoding === undefined ? clientEncoding : findEncoding(format.encoding)).encode(field);
}

/** In quotes, a value is not taken for a marker. */
function quoted(value: string, format: LineFormat): string {
  const special = [format.quote, format.escape];
  const inside = [...value].map((character) => (special.includes(character) ? format.escape + character : character));
  return format.quote + inside.join('') + format.quote;
}

/** Markers are matched before escapes are read, so another spelling gets past them. */
function escaped(value: string, { delimiter, markers }: LineFormat): string {
  const octal = (character: string) => `\\${character.charCodeAt(0).toString(8).padStart(3, '0')}`;
  const hex = (character: string) => `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`;
  const characters = [...value];
  const spellings = [
    characters.map((character) => (`\\\r\n${delimiter}`.includes(character) ? octal(character) : character)),
    ...[octal, hex].map((spell) => characters.map((each) => (isAscii(each) ? spell(each) : `\\${each}`))),
  ];
  const spelling = spellings.map((parts) => parts.join('')).find((candidate) => !markers.includes(candidate));
  if (spelling === undefined) throw new SqlError('22023', "the NULL or DEFAULT string of this COPY is the tenant's id");
  return spelling;
}
