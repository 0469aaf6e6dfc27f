import type { Column, Relation } from '../../catalog/catalog.js';
import { type Scope, STAGING_PREFIX, unseenColumns } from '../../isolation/index.js';
import { quoteIdentifier } from '../../sql/quote.js';
import type { Fields } from '../../wire/backend-messages.js';
import type { Encoding } from '../../wire/encoding.js';
import { HEADER_SIZE } from '../../wire/message-types.js';

// Postgres's replies, as they would be without the hidden tenant column.

const SEPARATOR = ', ';
const PAIRS = /^([^(]*\()(.*?)(\) ?= ?\()(.*)(\)(?:[^")]|"[^"]*")*)$/s;
const ROW = /^([^(]*\()(.*)(\)\.?)$/s;

/**
 * A list of `count` values without the tenant's id at `place`. Values are not quoted and may hold the separator, so
 * this is undefined if the list can be read in two ways.
 */
function withoutId(list: string, place: number, count: number, id: string | undefined): string | undefined {
  const parts = list.split(SEPARATOR);
  const spare = parts.length - count;
  const [first, last] = [place === count - 1 ? place + spare : place, place === 0 ? 0 : place + spare];
  const places = [...parts.keys()].filter((at) => at >= first && at <= last && (first === last || parts[at] === id));
  const readings = new Set(places.map((at) => parts.toSpliced(at, 1).join(SEPARATOR)));
  return spare >= 0 && readings.size === 1 && !id?.includes(SEPARATOR) ? [...readings][0] : undefined;
}

/** A key's columns and expressions. */
function keyItems(key: string): string[] {
  const items = [''];
  let depth = 0;
  for (const piece of key.match(/"[^"]*"|'[^']*'|, |./gs) ?? []) {
    if (piece === '(') depth += 1;
    if (piece === ')') depth -= 1;
    items.push(piece === SEPARATOR && depth === 0 ? '' : items.pop() + piece);
  }
  return items;
}

/** For `Key (a, b)=(1, 2) …`. */
function withoutKeyPart(detail: string, names: readonly string[], id: string | undefined): string | undefined {
  const [, opening, key = '', middle, values = '', closing] = PAIRS.exec(detail) ?? [];
  const items = keyItems(key);
  const place = items.findIndex((item) => names.some((name) => item === name || item === `"${name}"`));
  if (place < 0) return detail;
  const rest = items.length > 1 ? withoutId(values, place, items.length, id) : undefined;
  return rest === undefined ? undefined : opening + items.toSpliced(place, 1).join(SEPARATOR) + middle + rest + closing;
}

/** For `Failing row contains (1, 2).` */
function withoutField(detail: string, [{ columns }, column]: readonly [Relation, Column], id: string | undefined) {
  const [, opening, values = '', closing] = ROW.exec(detail) ?? [];
  const rest = withoutId(values, columns.indexOf(column), columns.length, id);
  return opening === undefined || rest === undefined ? undefined : opening + rest + closing;
}

/**
 * Under row security Postgres does not say which key a row broke. ORMs read the columns' names from there, so those
 * are put back. The values are not known.
 */
function withKeyNames(fields: Fields, [table, unseen]: readonly [Relation, Column], raw: (text: string) => string) {
  const isBroken = ({ name }: { name: string }) => raw(name) === fields.get('n');
  const keyOf = (names: readonly string[]) =>
    raw(`Key (${names.join(SEPARATOR)})=(${names.map(() => '...').join(SEPARATOR)})`);
  const detail = fields.get('D');
  const foreign = table.foreignKeys.find(isBroken);
  if (foreign && detail?.startsWith('Key is ')) {
    const names = detail.startsWith('Key is still') ? foreign.targetColumns : foreign.columns;
    return keyOf(names.filter((_, at) => foreign.columns[at] !== unseen.name)) + detail.slice('Key'.length);
  }
  const unique = fields.get('C') === '23505' ? table.indexes?.find(isBroken)?.key : undefined;
  const names = unique?.columns.filter((name) => name !== unseen.name) ?? [];
  if (detail !== undefined || names.length === 0 || unique?.expressions) return detail;
  return `${keyOf(names.map((name) => (/^[a-z_][a-z\d_]*$/.test(name) ? name : quoteIdentifier(name))))} already exists.`;
}

/** The routines that print a whole row. */
const ROW_ROUTINES = ['ExecConstraints', 'ReportNotNullViolationError', 'ExecPartitionCheckEmitError'];

/** A detail or a hint that the column cannot be taken out of is dropped. */
export function correctError(fields: Fields, scope: Scope, tenantId: string | undefined, encoding: Encoding): void {
  const unseen = [...unseenColumns(scope)];
  if (unseen.length === 0) return;
  // The fields are bytes in the client's encoding.
  const raw = (text: string) => encoding.encodeLossily(text).toString('latin1');
  const change = (field: string, correct: (text: string) => string | undefined) => {
    const text = fields.get(field);
    const corrected = text && correct(text);
    if (corrected) fields.set(field, corrected);
    else fields.delete(field);
  };
  const names = [...new Set(unseen.map(([, { name }]) => name))].map(raw);
  const [code = '', routine = '', id] = [fields.get('C'), fields.get('R'), tenantId && raw(tenantId)];

  if (code === '42703') change('H', (hint) => withoutSuggestion(hint, names));
  // This one prints a row, and does not say of which table.
  if (code === '44000') fields.delete('D');
  const table = unseen.find(([{ schema, name }]) => raw(name) === fields.get('t') && raw(schema) === fields.get('s'));
  if (table && code.startsWith('23')) {
    const key = table[0].foreignKeys.find(({ name }) => raw(name) === fields.get('n'));
    const inTarget = key?.targetColumns[key.columns.indexOf(table[1].name)] ?? table[1].name;
    change('D', (detail) =>
      ROW_ROUTINES.includes(routine)
        ? withoutField(detail, table, id)
        : withoutKeyPart(detail, [table[1].name, inTarget].map(raw), id),
    );
    const named = withKeyNames(fields, table, raw);
    if (named) fields.set('D', named);
  }
  change('W', (context) =>
    context.replace(new RegExp(`(?<=^COPY )${STAGING_PREFIX}(\\d+)`, 'm'), (staging, oid) =>
      raw(unseen.find(([relation]) => relation.oid === Number(oid))?.[0].name ?? staging),
    ),
  );
}

/** Postgres suggests one column or two. */
function withoutSuggestion(hint: string, names: readonly string[]): string | undefined {
  const isUnseen = (quoted: string) => names.some((name) => quoted.endsWith(`.${name}"`));
  const suggested = hint.match(/"[^"]*"/g) ?? [];
  if (!suggested.some(isUnseen)) return hint;
  const other = suggested.find((quoted) => !isUnseen(quoted));
  return other && `${hint.slice(0, hint.indexOf('"'))}${other}.`;
}

const gapsByScope = new WeakMap<Scope, ReadonlyMap<number, number>>();

/** By oid, the number of each hidden column that has others after it. */
function gapsIn(scope: Scope): ReadonlyMap<number, number> {
  let gaps = gapsByScope.get(scope);
  if (!gaps) {
    const followed = [...unseenColumns(scope)].filter(([{ columns }, column]) => columns.at(-1) !== column);
    gaps = new Map(followed.map(([{ oid }, { number = Infinity }]) => [oid, number]));
    gapsByScope.set(scope, gaps);
  }
  return gaps;
}

const FIELD_SIZE = 18;

/** Changes a RowDescription in place. Drivers look its column numbers up in the catalogs, so the two must agree. */
export function renumberColumns(buffer: Buffer, start: number, end: number, scope: Scope): void {
  const gaps = gapsIn(scope);
  for (let at = start + HEADER_SIZE + 2; gaps.size > 0 && at < end; at += FIELD_SIZE) {
    at = buffer.indexOf(0, at) + 1;
    const number = buffer.readInt16BE(at + 4);
    if (number > (gaps.get(buffer.readUInt32BE(at)) ?? Infinity)) buffer.writeInt16BE(number - 1, at + 4);
  }
}
