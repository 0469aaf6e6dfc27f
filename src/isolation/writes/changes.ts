import type { DeleteStmt, Node, OnConflictClause, UpdateStmt } from '@pgsql/types';
import { required } from '../../sql/ast.js';
import { tableSpan, whereExtent } from '../../sql/extents.js';
import { type Sql, sql } from '../../sql/splicer.js';
import { failUnless, TAKEN_KEY_MARKER } from '../foreign-row.js';
import { visitWith } from '../query/ctes.js';
import { visitFrom } from '../query/from.js';
import type { LazyColumns } from '../query/output-columns.js';
import { AS_CONDITION, type Place, positionOf } from '../query/place.js';
import { expectOnly, walk } from '../query/walk.js';
import { unsupported } from '../refused.js';
import { isCitusTable } from '../scope.js';
import { visitAssignments } from './assignments.js';
import { visitConflictTarget } from './conflict-target.js';
import { hasConditions } from './protection.js';
import { visitReturning } from './returning.js';
import { filterCondition } from './search.js';
import { rowNamed, targetFilter, visitTarget, type WriteTarget, withLevel } from './target.js';

// The three ways to change a row that is already there. Each must meet only the tenant's.

const COMMON_FIELDS = ['withClause', 'relation', 'whereClause', 'returningClause'] as const;
const UPDATE_FIELDS = new Set<keyof UpdateStmt>([...COMMON_FIELDS, 'targetList', 'fromClause']);
const DELETE_FIELDS = new Set<keyof DeleteStmt>([...COMMON_FIELDS, 'usingClause']);
const CONFLICT_FIELDS = new Set<keyof OnConflictClause>(['action', 'infer', 'targetList', 'whereClause', 'location']);

export function visitUpdate(update: UpdateStmt, outside: Place): LazyColumns {
  expectOnly(update, UPDATE_FIELDS);
  const alone = visitTarget(required(update.relation), ['update'], visitWith(update.withClause, outside));
  const target = withItems(update.fromClause, alone);
  visitSearch(update.whereClause, target, () => added);
  const added = visitAssignments(update.targetList, target, isCurrentOf(update.whereClause));
  return visitReturning(update.returningClause, target, true);
}

export function visitDelete(deletion: DeleteStmt, outside: Place): LazyColumns {
  expectOnly(deletion, DELETE_FIELDS);
  const alone = visitTarget(required(deletion.relation), ['delete'], visitWith(deletion.withClause, outside));
  const target = withItems(deletion.usingClause, alone);
  visitSearch(deletion.whereClause, target);
  return visitReturning(deletion.returningClause, target, false);
}

export function visitOnConflict(clause: OnConflictClause, target: WriteTarget): void {
  expectOnly(clause, CONFLICT_FIELDS);
  const { table, place } = target;
  if (clause.infer) visitConflictTarget(clause.infer, target);
  if (clause.action === 'ONCONFLICT_NOTHING') return;
  const both = withLevel(target, place.level.with(rowNamed('excluded', target)));
  const added = visitAssignments(clause.targetList, both);
  walk(clause.whereClause, both.place);
  const filter = targetFilter(target);
  if (!filter) return;
  if (table.alias?.aliasname === 'excluded') {
    unsupported('the target of ON CONFLICT DO UPDATE cannot have the alias "excluded"', {
      position: positionOf(table, place),
    });
  }

  // The row in the way may be anyone's, so the client's condition must not see it first. To pass
  // over another's row would lose the client's in silence.
  const { text } = place;
  const { body, condition } = whereExtent(text.tokens, text.tokens.seek(text.tokens.at(clause.location), 'do'));
  const [before, after] = failUnless(TAKEN_KEY_MARKER, isCitusTable(target.relation, place.draft.scope));
  const opening = sql`CASE WHEN ${before}${filter}${after} THEN ${added ?? 'true'}`;
  if (condition) text.wrap(condition, sql`${opening} AND (`, ') ELSE false END');
  else text.append(body, sql` WHERE ${opening} ELSE false END`);
}

/** It takes no other condition. The cursor's query was filtered, though perhaps for another of the login's tenants. */
const isCurrentOf = (where: Node | undefined) => where !== undefined && 'CurrentOfExpr' in where;

const withItems = (from: readonly Node[] | undefined, target: WriteTarget): WriteTarget =>
  withLevel(target, visitFrom(from, { ...target.place, ...AS_CONDITION }));

/** `added` gives one more condition, once the walk is over. */
function visitSearch(where: Node | undefined, target: WriteTarget, added?: () => Sql | undefined): void {
  const { table, place } = target;
  const { text } = place;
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
  const { body, condition } = whereExtent(text.tokens, tableSpan(text.tokens, table).first);
  const written = where && { node: where, span: required(condition) };
  filterCondition(written, hasConditions(target), target, (guards) => text.append(body, sql` WHERE ${guards}`));
  place.draft.afterWalk(() => {
    const more = added?.();
    if (more) text.append(written?.span ?? body, sql` AND ${more}`);
  });
}
