import { FIRST_USER_OID } from '../../catalog/members.js';
import { mayBeNewType, ownTypesCheck, refuseDeclared, type Scope } from '../../isolation/index.js';
import { Refused } from '../../routing/refused.js';
import type { Bind } from '../../wire/bind.js';
import { type Encoding, UTF8 } from '../../wire/encoding.js';
import { SqlError } from '../../wire/sql-error.js';
import { type ClientStatement, readable } from './prepared.js';
import type { Family, ParameterReader, Run } from './run.js';

export const NO_PARAMETERS: ParameterReader = () => undefined;

export type SlotValues = readonly (string | null)[];

const NO_SLOT_VALUES: SlotValues = [];

const FAMILIES: Readonly<Record<number, Family>> = {
  16: 'boolean',
  19: 'text',
  20: 'integer',
  21: 'integer',
  23: 'integer',
  25: 'text',
  1042: 'text',
  1043: 'text',
  2950: 'uuid',
};
const UNKNOWN_TYPE = 705;
/** A statement can name one parameter many times, and each time makes a copy. */
const MOST_READ_BYTES = 16 * 1024 * 1024;

/** Throws unless the Bind's values suit the run, and those that the proxy adds after them can be sent. Gives those. */
export function admitBind(bind: Bind, { name, types }: ClientStatement, run: Run, encoding: Encoding): SlotValues {
  const { checks, effects, parameters, slots } = run.plan;
  const expected = Math.max(parameters, types.length);
  if (bind.count !== expected) {
    throw new SqlError(
      '08P01',
      `bind message supplies ${bind.count} parameters, but prepared statement "${readable(name)}" requires ${expected}`,
    );
  }
  run.admit(checks.length + effects.length > 0 ? parameterReader(bind, types, encoding) : NO_PARAMETERS);
  if (run.boundSlots === 0) return NO_SLOT_VALUES;
  const values = slots.map((slot) => run.slotValue(slot));
  if (encoding !== UTF8) encoding.encode(values.join());
  return values;
}

function parameterReader(bind: Bind, types: readonly number[], encoding: Encoding): ParameterReader {
  let bytes = 0;
  return (number, expected) => {
    const value = bind.value(number - 1);
    if (value === null) return null;
    bytes += value.length;
    if (bytes > MOST_READ_BYTES)
      throw new Refused('too_large', '54000', 'the parameters that name a tenant or a setting are too large');
    const type = types[number - 1] ?? 0;
    const undeclared = type === 0 || type === UNKNOWN_TYPE || type >= FIRST_USER_OID;
    const family = bind.isBinary(number - 1) ? (undeclared ? expected : FAMILIES[type]) : 'text';
    const text = family === 'text' ? encoding.decode(value, 0, value.length) : decodeBinary(value, family);
    if (text !== undefined && !text.includes('\0')) return text;
    throw new Refused('unsupported', '0A000', `the proxy cannot read parameter $${number}`, {
      hint: 'It names a tenant or a setting. Send it as text.',
    });
  };
}

function decodeBinary(value: Buffer, family: Family | undefined): string | undefined {
  if (family === 'boolean' && value.length === 1) return value[0] ? 'true' : 'false';
  if (family === 'uuid' && value.length === 16)
    return value.toString('hex').replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
  if (family !== 'integer') return undefined;
  if (value.length === 8) return String(value.readBigInt64BE());
  return value.length === 2 || value.length === 4 ? String(value.readIntBE(0, value.length)) : undefined;
}

/** Gives a check for Postgres to make, of the types that only it can know. */
export function checkParameterTypes(types: readonly number[], scope: Scope): string | undefined {
  let unknown: Set<number> | undefined;
  for (const type of types) {
    const refusal = refuseDeclared(type, scope);
    if (!refusal) continue;
    if (!unknown?.has(type) && !mayBeNewType(type, scope)) throw Refused.from(refusal);
    unknown = (unknown ?? new Set()).add(type);
  }
  return unknown && ownTypesCheck([...unknown], scope);
}
