import { type Encoding, UTF8 } from './encoding.js';
import { Frontend, Subject } from './message-types.js';
import type { Outbox } from './outbox.js';
import type { Reader } from './reader.js';
import { ProtocolError } from './sql-error.js';

const NO_TYPES: readonly number[] = [];

export interface Parse {
  readonly name: string;
  readonly sql: string;
  readonly types: readonly number[];
}

export function readParse(reader: Reader, encoding: Encoding): Parse {
  const name = reader.rawString();
  const sql = reader.string(encoding);
  const count = reader.uint16();
  const types = count === 0 ? NO_TYPES : Array.from({ length: count }, () => reader.int32() >>> 0);
  reader.finish();
  return { name, sql, types };
}

export function writeParse(out: Outbox, name: string, sql: string, types = NO_TYPES, encoding = UTF8): void {
  out.begin(Frontend.Parse).rawString(name).string(sql, encoding).int16(types.length);
  for (const type of types) out.int32(type);
  out.end();
}

export function readQuery(reader: Reader, encoding: Encoding): string {
  const sql = reader.string(encoding);
  reader.finish();
  return sql;
}

export function writeQuery(out: Outbox, sql: string, encoding = UTF8): void {
  out.begin(Frontend.Query).string(sql, encoding).end();
}

/** Reads a Describe or a Close. */
export function readSubject(reader: Reader): { readonly isPortal: boolean; readonly name: string } {
  const subject = reader.byte();
  if (subject !== Subject.Portal && subject !== Subject.Statement) {
    throw new ProtocolError(`invalid message subtype ${subject}`);
  }
  const name = reader.rawString();
  reader.finish();
  return { isPortal: subject === Subject.Portal, name };
}

export function writeDescribe(out: Outbox, subject: number, name: string): void {
  out.begin(Frontend.Describe).byte(subject).rawString(name).end();
}

export function writeClose(out: Outbox, subject: number, name: string): void {
  out.begin(Frontend.Close).byte(subject).rawString(name).end();
}

export function readExecute(reader: Reader): { readonly portal: string; readonly maxRows: number } {
  const message = { portal: reader.rawString(), maxRows: reader.int32() };
  reader.finish();
  return message;
}

export function writeExecute(out: Outbox, portal: string, maxRows = 0): void {
  out.begin(Frontend.Execute).rawString(portal).int32(maxRows).end();
}

/** A Bind with no parameters and results as text. */
export function writePlainBind(out: Outbox, portal: string, statement: string): void {
  out.begin(Frontend.Bind).rawString(portal).rawString(statement).int16(0).int16(0).int16(0).end();
}
