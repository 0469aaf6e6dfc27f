import type { DeleteStmt, InferClause, Node, OnConflictClause, UpdateStmt } from '@pgsql/types';
import { required, unwrapAll } from '../../sql/ast.js';
import { listItems, tableSpan, whereExtent } from '../../sql/extents.js';
import { quoteIdentifier } from '../../sql/quote.js';
import { sql } from '../../sql/splicer.js';
import { spanOf } from '../../sql/tokens.js';
import { visitWith } from '../query/ctes.js';
import { visitFrom } from '../query/from.js';
import type { LazyColumns } from '../query/output-columns.js';
import { type Place, positionOf } from '../query/place.js';
import { expectOnly, walk, walkAs } from '../query/walk.js';
import { unsupported } from '../refused.js';
import { visitAssignments } from './assignments.js';
import { hasConditions } from './protection.js';
import { visitReturning } from './returning.js';
import { bypassedConditions, destinationColumn, nameRow, type Target, targetFilter, visitTarget } from './target.js';

// The three ways to change a row that is already there. Each must meet only the tenant's.

const COMMON_FIELDS = ['withClause', 'relation', 'whereClause', 'returningClause'] as const;
const UPDATE_FIELDS = new Set<keyof UpdateStmt>([...COMMON_FIELDS, 'targetList', 'fromClause']);
const DELETE_FIELDS = new Set<keyof DeleteStmt>([...COMMON_FIELDS, 'usingClause']);
const CONFLICT_FIELDS = new Set<keyof OnConflictClause>(['action', 'infer', 'targetList', 'whereClause', 'location']);

export function visitUpdate(update: UpdateStmt, outside: Place): LazyColumns {
  expectOnly(update, UPDATE_FIELDS);
  const target = visitTarget(required(update.relation), ['update'], visitWith(update.withClause, outside));
  visitSearch(update.fromClause, update.whereClause, target);
  visitAssignments(update.targetList, target, isCurrentOf(update.whereClause));
  return visitReturning(update.returningClause, target, true);
}

export function visitDelete(deletion: DeleteStmt, outside: Place): LazyColumns {
  expectOnly(deletion, DELETE_FIELDS);
  const target = visitTarget(required(deletion.relation), ['delete'], visitWith(deletion.withClause, outside));
  visitSearch(deletion.usingClause, deletion.whereClause, target);
  return visitReturning(deletion.returningClause, target, false);
}

export function visitOnConflict(clause: OnConflictClause, target: Target): void {
  expectOnly(clause, CONFLICT_FIELDS);
  const { table, place } = target;
  if (clause.infer) walkAs('InferClause', clause.infer, place);
  if (clause.infer && target.redirect) renameArbiters(clause.infer, target);
  if (clause.action === 'ONCONFLICT_NOTHING') return;
  nameRow('excluded', target);
  visitAssignments(clause.targetList, target);
  walk(clause.whereClause, place);
  const filter = targetFilter(target);
  if (!filter) return;
  if (table.alias?.aliasname === 'excluded') {
    unsupported('the target of ON CONFLICT DO UPDATE cannot have the alias "excluded"', {
      position: positionOf(table, place),
    });
  }

  // The row in the way may be anyone's, so the client's condition must not see it first.
  const { text } = place;
  const { body, condition } = whereExtent(text.tokens, text.tokens.seek(text.tokens.at(clause.location), 'do'));
  if (condition) text.wrap(condition, sql`CASE WHEN ${filter} THEN (`, ') ELSE false END');
  else text.append(body, sql` WHERE ${filter}`);
}

/** The columns of ON CONFLICT (…), as the table beneath a view names them. */
function renameArbiters({ indexElems, location }: InferClause, target: Target): void {
  const { text } = target.place;
  unwrapAll(indexElems, 'IndexElem').forEach(({ name }, index) => {
    if (name === undefined) return;
    const { first } = required(listItems(text.tokens, text.tokens.at(location))[index]);
    text.replace(spanOf(first), quoteIdentifier(destinationColumn(name, target)));
  });
}

/** It takes no other condition. The cursor's query was filtered, though perhaps for another of the login's tenants. */
const isCurrentOf = (where: Node | undefined) => where !== undefined && 'CurrentOfExpr' in where;

function visitSearch(from: readonly Node[] | undefined, where: Node | undefined, target: Target): void {
  const { table, place } = target;
  const { text, draft } = place;
  const conditions = { ...place, early: true };
  visitFrom(from, conditions);
  if (isCurrentOf(where)) {
    if (target.named.kind === 'view') unsupported('WHERE CURRENT OF on a view is not implemented');
    if (target.shared || target.lineage) {
      unsupported(`WHERE CURRENT OF cannot be used on table "${table.relname}"`, {
        detail: "The proxy cannot show that the cursor's row is the tenant's own.",
        hint: 'Name the row by its key.',
      });
    }
    return;
  }
  walk(where, conditions);
  const inView = bypassedConditions(target).map((part) => [part, ' AND ']);
  const own = targetFilter(target);
  if (!own && inView.length === 0) return;

  const filter = own ?? 'true';
  const { body, condition } = whereExtent(text.tokens, tableSpan(text.tokens, table).first);
  draft.afterWalk(() => {
    const [before, after] =
      draft.needsFences || (hasConditions(target) && draft.mayLeakInError)
        ? [sql`${filter} AND CASE WHEN ${filter} THEN ${inView}(`, ') ELSE false END']
        : [sql`${filter} AND ${inView}(`, ')'];
    if (condition) text.wrap(condition, before, after);
    else text.append(body, sql` WHERE ${inView.length > 0 ? [before, 'true', after] : filter}`);
  });
}
