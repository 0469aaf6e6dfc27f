import type { Encoding } from '../../wire/encoding.js';
import { SqlError } from '../../wire/sql-error.js';

/** Every other type that a tenant column may have is sent as its text. */
const BINARY_FORMS = new Map<string, (id: string) => Buffer | undefined>([
  ['pg_catalog.int2', (id) => integer(id, 2)],
  ['pg_catalog.int4', (id) => integer(id, 4)],
  ['pg_catalog.int8', (id) => integer(id, 8)],
  ['pg_catalog.numeric', numeric],
  ['pg_catalog.uuid', uuid],
]);

/** The id as one field of a binary row: its length, then its bytes. */
export function binaryField(id: string, type: string, encoding: Encoding): Buffer {
  const form = BINARY_FORMS.get(type);
  const value = form ? form(id.trim()) : encoding.encode(id);
  if (!value) throw new SqlError('22P02', `the tenant's id is not a value of type ${type}`);
  const length = Buffer.alloc(4);
  length.writeInt32BE(value.length);
  return Buffer.concat([length, value]);
}

function integer(id: string, size: number): Buffer | undefined {
  if (!/^[+-]?\d+$/.test(id) || BigInt.asIntN(size * 8, BigInt(id)) !== BigInt(id)) return undefined;
  const bytes = Buffer.alloc(8);
  bytes.writeBigInt64BE(BigInt(id));
  return bytes.subarray(8 - size);
}

function uuid(id: string): Buffer | undefined {
  const digits = id.replace(/[{}-]/g, '');
  return /^[0-9a-f]{32}$/i.test(digits) ? Buffer.from(digits, 'hex') : undefined;
}

/** The count of base-10000 digits, the first one's weight, the sign and the scale, then the digits. */
function numeric(id: string): Buffer | undefined {
  const [, sign, whole, fraction = ''] = /^([+-]?)(\d+)(?:\.(\d*))?$/.exec(id) ?? [];
  if (whole === undefined) return undefined;
  const groups = (digits: string) => Math.ceil(digits.length / 4);
  const padded = whole.padStart(groups(whole) * 4, '0') + fraction.padEnd(groups(fraction) * 4, '0');
  const digits = (padded.match(/.{4}/g) ?? []).map(Number);
  const words = [digits.length, groups(whole) - 1, sign === '-' ? 0x4000 : 0, fraction.length, ...digits];
  return Buffer.from(words.flatMap((word) => [word >> 8, word & 0xff]));
}
