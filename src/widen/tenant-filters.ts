// Filters for the queries of a row trigger that no policy binds. The row that fired it says whose rows they may reach.
import type { DeleteStmt, RangeVar, SelectStmt } from '@pgsql/types';
import { quoteIdentifier } from '../sql/quote.js';
import type { Source } from '../sql/source.js';
import type { Tokens } from '../sql/tokens.js';
import { statementsIn } from './body-statements.js';
import type { Edit } from './definitions.js';
import { objectsIn, tablesIn } from './dependants.js';

const [OPEN, CLOSE] = ['/*partywall*/', '/*end*/'];
const AFTER_WHERE = 'group having window order limit offset fetch for union intersect except returning into loop on';

const marked = (at: number, text: string): Edit => [at, at, OPEN + text + CLOSE];

/** Takes out all that `filterQueries` put in. */
export function withoutFilters({ tokens, byteLength }: Source): Edit[] {
  const bytes = tokens.between(0, byteLength);
  const edits: Edit[] = [];
  for (let start = bytes.indexOf(OPEN); start >= 0; start = bytes.indexOf(OPEN, start + 1)) {
    const end = bytes.indexOf(CLOSE, start);
    if (end >= 0) edits.push([start, end + CLOSE.length, '']);
  }
  return edits;
}

export interface Filtering {
  readonly edits: Edit[];
  /** The tokens that name no table, or one whose rows the edits filter. */
  readonly harmless: Set<number>;
}

export function filterQueries(source: Source, column: string, needsFilter: (table: RangeVar) => boolean): Filtering {
  const { tokens } = source;
  const name = quoteIdentifier(column);
  const filtering: Filtering = { edits: [], harmless: new Set() };
  for (const { tree, first, last } of statementsIn(source)) {
    const startOf = ({ location = 0 }: RangeVar) => tokens.at(tokens.start(first) + location);
    const nameOf = (table: RangeVar) => startOf(table) + (table.schemaname ? 2 : 0) + (table.catalogname ? 2 : 0);
    const parts = [...objectsIn(tree)];
    const isWith = ({ relname }: RangeVar) => parts.some((part) => 'ctename' in part && part.ctename === relname);
    for (let at = first; at <= last; at += 1) filtering.harmless.add(at);
    for (const part of parts) if ('relname' in part) filtering.harmless.delete(nameOf(part as RangeVar));

    for (const query of parts.flatMap(asQuery)) {
      const { relation, fromClause, usingClause, whereClause } = query;
      const from = fromClause ?? usingClause ?? [];
      const all = [...(relation ? [relation] : []), ...from.flatMap(tablesIn)];
      const tables = all.filter((table) => needsFilter(table) && !isWith(table));
      if (!all[0] || tables.length === 0 || (whereClause && 'CurrentOfExpr' in whereClause)) continue;
      // A condition in WHERE would turn an outer join into an inner one, and cannot see into a join that has an alias.
      const joins = [...objectsIn(from)].filter((part) => 'jointype' in part);
      if (joins.some((join) => join.jointype !== 'JOIN_INNER' || 'alias' in join)) continue;
      const start = startOf(all[0]);
      if (!['from', 'update', 'only'].some((word) => tokens.is(start - 1, word))) continue;

      const condition = tables
        .map(({ alias, relname = '' }) => quoteIdentifier(alias?.aliasname ?? relname))
        .map((table) => `${table}.${name} = coalesce(NEW.${name}, OLD.${name})`)
        .join(' AND ');
      const where = whereClause ? tokens.seek(start, 'where') : undefined;
      const end = endOfConditions(tokens, where ?? start);
      if (where === undefined) filtering.edits.push(marked(end, ` WHERE ${condition}`));
      else filtering.edits.push(marked(tokens.end(where), ` ${condition} AND (`), marked(end, ')'));
      for (const table of tables) filtering.harmless.add(nameOf(table));
    }
  }
  return filtering;
}

/** The arms of a set operation are not wrapped, as other nodes are. */
function asQuery(part: object): (SelectStmt & DeleteStmt)[] {
  const { UpdateStmt, DeleteStmt } = part as Record<string, DeleteStmt | undefined>;
  const query = UpdateStmt ?? DeleteStmt ?? ('limitOption' in part ? part : undefined);
  return query ? [query as SelectStmt & DeleteStmt] : [];
}

function endOfConditions(tokens: Tokens, from: number): number {
  const end = tokens.seek(from, ...AFTER_WHERE.split(' '));
  if (tokens.is(end, 'on') && !tokens.is(end + 1, 'conflict')) return endOfConditions(tokens, end + 1);
  return tokens.end(end - 1);
}
