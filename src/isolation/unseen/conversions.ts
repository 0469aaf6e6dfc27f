import { quoteIdentifier, quoteLiteral, quoteQualified } from '../../sql/quote.js';
import type { RowType } from './row-values.js';

type Wrapping = [before: string, after: string];

/** A record of the columns that are seen, under their names. `columnOf` gives each one's value. */
export function seenRecord({ relation, unseen }: RowType, name: string, columnOf: (name: string) => string): string {
  const seen = relation.columns.filter((column) => column !== unseen);
  const list = seen.map((column) => `${columnOf(column.name)} AS ${quoteIdentifier(column.name)}`).join(', ');
  return `SELECT _pw_seen AS ${quoteIdentifier(name)} FROM (SELECT ${list}) _pw_seen`;
}

/** Turns a value of the type, or a set of them, into records. `name` is that of its column in a select list. */
export function narrowing(type: RowType, name: string, isSet: boolean): Wrapping {
  const record = seenRecord(type, name, (column) => `(_pw_one.v).${quoteIdentifier(column)}`);
  const each = `SELECT (${record} WHERE _pw_one.v IS DISTINCT FROM NULL) FROM (SELECT `;
  const end = ' AS v OFFSET 0) _pw_one)';
  if (isSet) return [`pg_catalog.unnest(ARRAY(${each}`, `${end})`];
  return type.isArray ? forEachElement(`ARRAY(${each}pg_catalog.unnest(_pw_all.v)${end}`, name) : [`(${each}`, end];
}

const forEachElement = (result: string, name: string): Wrapping => [
  `(SELECT ${result} AS ${quoteIdentifier(name)} FROM (SELECT `,
  ' AS v OFFSET 0) _pw_all WHERE _pw_all.v IS DISTINCT FROM NULL)',
];

/** One field in the text of a row. */
const FIELD = String.raw`(?:[^,"\\]|\\.|"(?:[^"\\]|\\.)*")*`;

/** Turns anything whose text is a row without the column, or an array of those, into a value of the type. */
export function widening({ relation, unseen, isArray }: RowType): Wrapping {
  const index = relation.columns.indexOf(unseen);
  const isLast = index === relation.columns.length - 1;
  const [pattern, replacement] = isLast
    ? [String.raw`\)\s*$`, ',)']
    : [String.raw`^\s*\(${`${FIELD},`.repeat(index)}`, String.raw`\&,`];
  const before = 'pg_catalog.regexp_replace((';
  const after = `)::pg_catalog.text, ${quoteLiteral(pattern)}, ${quoteLiteral(replacement)})::${quoteQualified(relation)}`;
  if (!isArray) return [before, after];
  const elements = `ARRAY(SELECT ${before}pg_catalog.unnest(_pw_all.v)${after})`;
  const [opening, closing] = forEachElement(elements, relation.name);
  return [`${opening}(`, `)::pg_catalog.text::pg_catalog.text[]${closing}`];
}
