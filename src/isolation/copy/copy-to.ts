import { required, unwrap } from '../../sql/ast.js';
import { parse } from '../../sql/parser.js';
import { quoteQualified } from '../../sql/quote.js';
import { Source } from '../../sql/source.js';
import { Splicer, sql } from '../../sql/splicer.js';
import { spanOf } from '../../sql/tokens.js';
import { guardFor } from '../guards/guard.js';
import { isUncatalogued } from '../names/pending.js';
import { qualifyTable } from '../names/relations.js';
import { type Place, positionOf } from '../query/place.js';
import { visitSelect } from '../query/select.js';
import { ThrownRefusal } from '../refused.js';
import { type CopiedTable, columnList, copiedColumns } from './copied-table.js';
import { printOptions } from './copy-options.js';

/** A table goes out as the query that gives the same rows, which is then filtered like any other. */
export function planCopyTo(copied: CopiedTable, place: Place): void {
  const { copy, table, relation, span, stream } = copied;
  const { text } = place;
  const access = { writes: false, withDescendants: false, position: positionOf(table, place) };
  const guard = isUncatalogued(relation) ? guardFor(relation, access, place.draft.scope) : undefined;
  if (
    guard?.kind === 'open' &&
    guard.writable &&
    (relation.schema === 'pg_temp' || place.draft.scope.role === undefined)
  ) {
    qualifyTable(table, relation, place);
    return;
  }

  // The table is judged first, so that an error about a column tells nothing of a table that is closed.
  const only = relation.kind === 'partitioned' || relation.kind === 'view' ? '' : 'ONLY ';
  const from = `FROM ${only}${quoteQualified(relation)}`;
  const { position } = access;
  let columns: string[];
  try {
    columns = copiedColumns(copied, place.draft.scope);
  } catch (error) {
    plannedQuery(`SELECT ${from}`, position, place);
    throw error;
  }
  text.replace(span, sql`(${plannedQuery(`SELECT ${columnList(columns)} ${from}`, position, place)})`);

  // `COPY BINARY t` and `USING DELIMITERS` exist only for a table.
  const { tokens } = text;
  const isBinaryFirst = tokens.is(span.first - 1, 'binary');
  if (!isBinaryFirst && !tokens.is(stream + 1, 'using') && !tokens.is(stream + 1, 'delimiters')) return;
  if (isBinaryFirst) text.replace(spanOf(span.first - 1), '');
  text.replace(spanOf(stream, tokens.seek(stream) - 1), `STDOUT ${printOptions(copy)}`);
}

/** The client never saw this text, so a refusal points at `position` instead. */
function plannedQuery(query: string, position: number | undefined, place: Place): Splicer {
  const text = new Splicer(new Source(query));
  try {
    visitSelect(required(unwrap(parse(text.source)[0]?.stmt, 'SelectStmt')), { ...place, text }, 'result');
  } catch (error) {
    throw error instanceof ThrownRefusal ? new ThrownRefusal({ ...error.refusal, position }) : error;
  }
  return text;
}
