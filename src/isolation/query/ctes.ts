import type { CommonTableExpr, Node, RangeVar, WithClause } from '@pgsql/types';
import { isStar, kindOf, required, unwrap, unwrapAll } from '../../sql/ast.js';
import { resolveTable } from '../names/relations.js';
import { unsupported } from '../refused.js';
import { hiddenColumns } from '../roles/hidden-columns.js';
import { visitDelete, visitUpdate } from '../writes/changes.js';
import { visitInsert } from '../writes/insert.js';
import { visitMerge } from '../writes/merge.js';
import { concatenated, exactly, type LazyColumns, lazily, renamed, UNKNOWN_COLUMNS } from './output-columns.js';
import { type Cte, type Inserted, type Place, positionOf } from './place.js';
import { visitSelect } from './select.js';
import { descend, refuseNode, walkAs } from './walk.js';

/** Walks a WITH clause, and gives the place where its names are in scope. */
export function visitWith(clause: WithClause | undefined, outside: Place): Place {
  if (!clause) return outside;
  const byName = new Map<string, Cte>();
  const inserts = new Map<string, Inserted>();
  const place = { ...outside, ctes: { byName, inserts, outer: outside.ctes } };
  const ctes = unwrapAll(clause.ctes, 'CommonTableExpr');
  const walked = new Map<CommonTableExpr, Cte>();
  const declare = (cte: CommonTableExpr) => {
    const columns = renamed(() => walked.get(cte)?.columns() ?? UNKNOWN_COLUMNS, cte.aliascolnames);
    byName.set(checkedName(cte, place), {
      columns: lazily(() => concatenated([columns(), exactly(addedColumns(cte))])),
      origins: (index) => walked.get(cte)?.origins(index) ?? [],
      returnsNothing: returnsNothing(required(cte.ctequery)),
    });
  };

  // With RECURSIVE each sees all of them. Without, each sees only those before it.
  if (clause.recursive) ctes.forEach(declare);
  for (const cte of ctes) {
    walked.set(
      cte,
      descend(place, () => visitBody(cte, place)),
    );
    if (cte.cycle_clause) walkAs('CTECycleClause', cte.cycle_clause, place);
    if (!clause.recursive) declare(cte);
    const inserted = insertedBy(cte, place);
    if (inserted) inserts.set(required(cte.ctename), inserted);
  }
  return place;
}

/** The CTE that a name in FROM means, if any. */
export function findCte(table: RangeVar, place: Place): Cte | undefined {
  const { schemaname, relname = '' } = table;
  if (schemaname !== undefined) return undefined;
  for (let scope = place.ctes; scope; scope = scope.outer) {
    const cte = scope.byName.get(relname);
    // Postgres would take the RETURNING that checks its new rows for the client's own.
    if (cte?.returnsNothing) {
      unsupported(`WITH query "${relname}" does not have a RETURNING clause`, { position: positionOf(table, place) });
    }
    if (cte) return cte;
  }
  return undefined;
}

function visitBody({ ctequery }: CommonTableExpr, place: Place): Cte {
  const body = required(ctequery);
  if ('SelectStmt' in body) return visitSelect(body.SelectStmt, place, 'inner');
  // A write hands on only the rows that it has written.
  return { columns: visitWrite(body, place), origins: () => [] };
}

const returnsNothing = (body: Node): boolean =>
  !('SelectStmt' in body) && !('returningClause' in required(Object.values(body)[0]));

function visitWrite(body: Node, place: Place): LazyColumns {
  if ('InsertStmt' in body) return visitInsert(body.InsertStmt, place);
  if ('UpdateStmt' in body) return visitUpdate(body.UpdateStmt, place);
  if ('DeleteStmt' in body) return visitDelete(body.DeleteStmt, place);
  if ('MergeStmt' in body) return visitMerge(body.MergeStmt, place);
  return refuseNode(kindOf(body));
}

function insertedBy({ ctequery, aliascolnames }: CommonTableExpr, place: Place): Inserted | undefined {
  const { relation: table, returningClause } = unwrap(ctequery, 'InsertStmt') ?? {};
  if (!table || aliascolnames) return undefined;
  const relation = resolveTable(table, place);
  const columns = new Map<string, string>();
  for (const { name, val } of unwrapAll(returningClause?.exprs, 'ResTarget')) {
    const [last, qualifier] = (unwrap(val, 'ColumnRef')?.fields ?? [])
      .map((field) => unwrap(field, 'String')?.sval)
      .reverse();
    if (!unwrap(val, 'ColumnRef') || (qualifier && qualifier !== (table.alias?.aliasname ?? table.relname))) continue;
    if (last !== undefined) columns.set(last, name ?? last);
    if (isStar(val)) for (const column of relation.columns) columns.set(column.name, column.name);
  }
  for (const hidden of hiddenColumns(relation, place.draft.scope)) columns.delete(hidden);
  return { relation, columns };
}

function addedColumns({ search_clause: search, cycle_clause: cycle }: CommonTableExpr): string[] {
  return [search?.search_seq_column, cycle?.cycle_mark_column, cycle?.cycle_path_column].filter(
    (name) => name !== undefined,
  );
}

/** Names are cut at 63 bytes of the server's encoding, so in another one it could tell two apart that we cannot. */
function checkedName(cte: CommonTableExpr, place: Place): string {
  const name = required(cte.ctename);
  if (place.draft.scope.catalog.serverEncoding !== 'UTF8' && Buffer.byteLength(name) !== name.length) {
    unsupported('the name of a WITH query must be ASCII unless the database is in UTF8', {
      position: positionOf(cte, place),
    });
  }
  return name;
}
