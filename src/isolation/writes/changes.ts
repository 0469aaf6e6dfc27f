import type { DeleteStmt, Node, OnConflictClause, UpdateStmt } from '@pgsql/types';
import { required } from '../../sql/ast.js';
import { tableSpan, whereExtent } from '../../sql/extents.js';
import { sql } from '../../sql/splicer.js';
import { visitWith } from '../query/ctes.js';
import { visitFrom } from '../query/from.js';
import type { LazyColumns } from '../query/output-columns.js';
import { type Place, positionOf } from '../query/place.js';
import { rowFilter } from '../query/table-read.js';
import { expectOnly, walk, walkAs } from '../query/walk.js';
import { unsupported } from '../refused.js';
import { visitAssignments } from './assignments.js';
import { nameRow, type Target, visitReturning, visitTarget } from './target.js';

// The three ways to change a row that is already there. Each must meet only the tenant's.

const COMMON_FIELDS = ['withClause', 'relation', 'whereClause', 'returningClause'] as const;
const UPDATE_FIELDS = new Set<keyof UpdateStmt>([...COMMON_FIELDS, 'targetList', 'fromClause']);
const DELETE_FIELDS = new Set<keyof DeleteStmt>([...COMMON_FIELDS, 'usingClause']);
const CONFLICT_FIELDS = new Set<keyof OnConflictClause>(['action', 'infer', 'targetList', 'whereClause', 'location']);

export function visitUpdate(update: UpdateStmt, outside: Place): LazyColumns {
  expectOnly(update, UPDATE_FIELDS);
  const target = visitTarget(required(update.relation), 'update', visitWith(update.withClause, outside));
  visitSearch(update.fromClause, update.whereClause, target);
  visitAssignments(update.targetList, target);
  return visitReturning(update.returningClause, target);
}

export function visitDelete(deletion: DeleteStmt, outside: Place): LazyColumns {
  expectOnly(deletion, DELETE_FIELDS);
  const target = visitTarget(required(deletion.relation), 'delete', visitWith(deletion.withClause, outside));
  visitSearch(deletion.usingClause, deletion.whereClause, target);
  return visitReturning(deletion.returningClause, target);
}

export function visitOnConflict(clause: OnConflictClause, target: Target): void {
  expectOnly(clause, CONFLICT_FIELDS);
  const { table, tenant, place } = target;
  if (clause.infer) walkAs('InferClause', clause.infer, place);
  if (clause.action === 'ONCONFLICT_NOTHING') return;
  nameRow('excluded', target);
  visitAssignments(clause.targetList, target);
  walk(clause.whereClause, place);
  if (!tenant) return;
  if (table.alias?.aliasname === 'excluded') {
    unsupported('the target of ON CONFLICT DO UPDATE cannot have the alias "excluded"', {
      position: positionOf(table, place),
    });
  }

  // The row in the way may be anyone's, so the client's condition must not see it first.
  const { text } = place;
  const filter = rowFilter(table, tenant, place);
  const { body, condition } = whereExtent(text.tokens, text.tokens.seek(text.tokens.at(clause.location), 'do'));
  if (condition) text.wrap(condition, sql`CASE WHEN ${filter} THEN (`, ') ELSE false END');
  else text.append(body, sql` WHERE ${filter}`);
}

function visitSearch(from: readonly Node[] | undefined, where: Node | undefined, { table, tenant, place }: Target) {
  const { text, draft } = place;
  const conditions = { ...place, early: true };
  visitFrom(from, conditions);
  walk(where, conditions);
  if (!tenant) return;

  const filter = rowFilter(table, tenant, place);
  const { body, condition } = whereExtent(text.tokens, tableSpan(text.tokens, table).first);
  draft.afterWalk(() => {
    if (!condition) text.append(body, sql` WHERE ${filter}`);
    else if (draft.needsFences) text.wrap(condition, sql`${filter} AND CASE WHEN ${filter} THEN (`, ') ELSE false END');
    else text.wrap(condition, sql`${filter} AND (`, ')');
  });
}
