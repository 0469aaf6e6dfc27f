import type { CopyStmt, Node } from '@pgsql/types';
import { required, unwrap } from '../../sql/ast.js';
import { spanOf } from '../../sql/tokens.js';
import { resolveTable } from '../names/relations.js';
import type { Command } from '../plan.js';
import type { Place } from '../query/place.js';
import { expectOnly } from '../query/walk.js';
import { forbid, unsupported } from '../refused.js';
import { planStatement } from '../statements/handlers.js';
import { planCopyFrom } from './copy-from.js';
import { planCopyTo } from './copy-to.js';

const FIELDS = new Set<keyof CopyStmt>(['relation', 'query', 'attlist', 'is_from', 'options', 'whereClause']);

export function planCopy(copy: CopyStmt, place: Place): Command {
  const { tokens } = place.text;
  const name = copy.relation && tokens.at(copy.relation.location);
  let start = name ?? 0;
  while (tokens.is(start, ';')) start += 1;
  const stream = tokens.seek(start, 'from', 'to') + 1;
  if (!tokens.is(stream, 'stdin') && !tokens.is(stream, 'stdout')) {
    forbid('statement', 'permission denied to COPY to or from a file or a program', {
      detail: "The server's files and programs belong to no tenant.",
      hint: "Use STDIN or STDOUT, as psql's \\copy does.",
    });
  }
  expectOnly(copy, FIELDS);

  if (copy.query) planQuery(copy.query, place);
  else {
    const table = required(copy.relation);
    const copied = { copy, table, relation: resolveTable(table, place), span: spanOf(start, stream - 2), stream };
    if (copy.is_from) planCopyFrom(copied, place);
    else planCopyTo(copied, place);
  }
  return 'copy';
}

function planQuery(query: Node, place: Place): void {
  if (unwrap(query, 'SelectStmt')?.intoClause) unsupported('COPY (SELECT INTO) is not supported');
  planStatement(query, place);
  if (place.draft.hidesRows) unsupported('COPY query must have a RETURNING clause');
}
