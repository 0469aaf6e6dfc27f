import { createHash } from 'node:crypto';
import type { Encoding } from './encoding.js';
import { Backend, type TransactionStatus } from './message-types.js';
import type { Outbox } from './outbox.js';
import type { Reader } from './reader.js';
import type { SqlError } from './sql-error.js';

const LONGEST_SHAPE = 256;

/** The fields of an error or a notice, by their one-letter codes. Each value's characters are its bytes. */
export type Fields = Map<string, string>;

export function readFields(reader: Reader): Fields {
  const fields: Fields = new Map();
  for (let code = reader.byte(); code !== 0; code = reader.byte())
    fields.set(String.fromCharCode(code), reader.rawString());
  return fields;
}

export function writeFields(out: Outbox, type: number, fields: Fields): void {
  out.begin(type);
  for (const [code, value] of fields) out.byte(code.charCodeAt(0)).rawString(value);
  out.byte(0).end();
}

export function fieldsOf(error: SqlError, severity: 'NOTICE' | 'ERROR' | 'FATAL', encoding: Encoding): Fields {
  const { detail, hint, position, routine } = error.details;
  const values = {
    S: severity,
    V: severity,
    C: error.code,
    M: error.message,
    D: detail,
    H: hint,
    P: position,
    R: routine,
  };
  const fields: Fields = new Map();
  for (const [code, value] of Object.entries(values)) {
    if (value !== undefined)
      fields.set(code, encoding.encodeLossily(String(value).replaceAll('\0', '')).toString('latin1'));
  }
  return fields;
}

export function writeAuthentication(out: Outbox, step: number, data = ''): void {
  out.begin(Backend.Authentication).int32(step).bytes(Buffer.from(data)).end();
}

export function writeCommandComplete(out: Outbox, tag: string): void {
  out.begin(Backend.CommandComplete).rawString(tag).end();
}

/** For a CommandComplete that is sent later. */
export function commandComplete(tag: string): Buffer {
  const message = Buffer.from(`C....${tag}\0`, 'latin1');
  message.writeInt32BE(message.length - 1, 1);
  return message;
}

export function writeParameterStatus(out: Outbox, name: string, value: string): void {
  out.begin(Backend.ParameterStatus).rawString(name).rawString(value).end();
}

export function writeReadyForQuery(out: Outbox, status: TransactionStatus): void {
  out.begin(Backend.ReadyForQuery).byte(status.charCodeAt(0)).end();
}

export function readDataRow(reader: Reader): (string | null)[] {
  return Array.from({ length: reader.uint16() }, () => reader.value()?.toString('latin1') ?? null);
}

const FIRST_USER_TYPE = 16384;

/** The names and types in a RowDescription: what Postgres compares to tell that a result type has changed. */
export function readResultShape(reader: Reader): string {
  let [shape, userTypes] = ['', ''];
  for (let count = reader.uint16(); count > 0; count -= 1) {
    const name = reader.rawString();
    reader.skip(6);
    const type = reader.int32();
    reader.skip(2);
    const isBuiltIn = type >>> 0 < FIRST_USER_TYPE;
    if (!isBuiltIn) userTypes += `${type},`;
    shape += `${name}\0${isBuiltIn ? type : 0}\0${reader.int32()}\0`;
    reader.skip(2);
  }
  // Shapes are only compared, and every server connection keeps hundreds.
  return `${shape.length > LONGEST_SHAPE ? createHash('sha256').update(shape).digest('base64') : shape}|${userTypes}`;
}

/** What a shape has in common with its like in another database, where users' types have other oids. */
export const portableShape = (shape: string): string => shape.slice(0, shape.lastIndexOf('|'));

export const readParameterTypes = (reader: Reader): number[] =>
  Array.from({ length: reader.uint16() }, () => reader.int32() >>> 0);
