import type { MergeStmt, MergeWhenClause } from '@pgsql/types';
import type { Action } from '../../config/config.js';
import { required, unwrapAll } from '../../sql/ast.js';
import { type MergeClauseExtent, mergeExtent } from '../../sql/merge-extents.js';
import { allOf, type Sql, sql } from '../../sql/splicer.js';
import type { Command } from '../plan.js';
import { noteNamesakes } from '../query/aliases.js';
import { visitWith } from '../query/ctes.js';
import { visitFrom } from '../query/from.js';
import type { LazyColumns } from '../query/output-columns.js';
import { AS_CONDITION, AS_RESULT, type Place } from '../query/place.js';
import { expectOnly, walk } from '../query/walk.js';
import { visitAssignments } from './assignments.js';
import { checkMergedValues } from './merge-checks.js';
import { visitMergeInsert } from './merge-insert.js';
import { hasConditions } from './protection.js';
import { visitReturning } from './returning.js';
import { filterCondition } from './search.js';
import { bypassedConditions, visitTarget, withLevel } from './target.js';

const FIELDS = new Set<keyof MergeStmt>([
  'withClause',
  'relation',
  'sourceRelation',
  'joinCondition',
  'mergeWhenClauses',
  'returningClause',
]);
const CLAUSE_FIELDS = new Set<keyof MergeWhenClause>([
  'matchKind',
  'commandType',
  'override',
  'condition',
  'targetList',
  'values',
]);

const ACTIONS = new Map<MergeWhenClause['commandType'], Action>([
  ['CMD_INSERT', 'insert'],
  ['CMD_UPDATE', 'update'],
  ['CMD_DELETE', 'delete'],
]);

export function planMerge(merge: MergeStmt, place: Place): Command {
  visitMerge(merge, place);
  return 'merge';
}

export function visitMerge(merge: MergeStmt, outside: Place): LazyColumns {
  expectOnly(merge, FIELDS);
  const withCtes = visitWith(merge.withClause, outside);
  const clauses = unwrapAll(merge.mergeWhenClauses, 'MergeWhenClause');
  const actions = clauses.flatMap(({ commandType }) => ACTIONS.get(commandType) ?? []);
  const targetOnly = visitTarget(required(merge.relation), ['select', ...actions], withCtes);
  const canReturn = outside.draft.scope.catalog.serverVersion >= 170000;
  const empty = targetOnly.place.level.only();
  const level = visitFrom([required(merge.sourceRelation)], { ...withCtes, ...AS_CONDITION, level: empty });
  const source = { ...withCtes, ...AS_RESULT, level };
  const both = withLevel(targetOnly, level.with(targetOnly.item));
  noteNamesakes(both.place.level, outside.draft);

  const extent = mergeExtent(outside.text.tokens, required(merge.relation));
  // With such a clause the target is on the kept side of an outer join, where its filter is one more join condition.
  const keepsUnmatched = clauses.some(({ matchKind }) => matchKind === 'MERGE_WHEN_NOT_MATCHED_BY_SOURCE');
  if (keepsUnmatched) outside.draft.exposure.raise(required(level.roots[0]), 'nullable');
  const join = { node: required(merge.joinCondition), span: extent.condition };
  const filter = filterCondition(join, keepsUnmatched || hasConditions(both), both);

  clauses.forEach((clause, index) => {
    expectOnly(clause, CLAUSE_FIELDS);
    const clauseExtent = required(extent.clauses[index]);
    if (clause.matchKind === 'MERGE_WHEN_NOT_MATCHED_BY_TARGET') {
      walk(clause.condition, source);
      if (clause.commandType === 'CMD_INSERT') visitMergeInsert(clause, clauseExtent.action, source, both);
      return;
    }
    const target = clause.matchKind === 'MERGE_WHEN_MATCHED' ? both : targetOnly;
    walk(clause.condition, target.place);
    const added = visitAssignments(clause.targetList, target);
    // The join's filter leaves every other tenant's row NOT MATCHED BY SOURCE, so that clause needs its own.
    if (target === targetOnly) confine(clauseExtent, filter, [...bypassedConditions(target), added], target.place);
    else confine(clauseExtent, undefined, [added], target.place);
  });
  if (!canReturn) {
    for (const [index, clause] of clauses.entries())
      checkMergedValues(clause, required(extent.clauses[index]).action, both);
  }
  return visitReturning(merge.returningClause, both, canReturn && actions.some((action) => action !== 'delete'));
}

const onlyIf = (test: Sql | undefined, condition: Sql): Sql =>
  test ? sql`CASE WHEN ${test} THEN ${condition} ELSE false END` : condition;

/** Puts conditions ahead of a clause's own. Nothing runs until `filter` has passed. */
function confine(
  { head, condition }: MergeClauseExtent,
  filter: Sql | undefined,
  conditions: readonly (Sql | undefined)[],
  { text }: Place,
): void {
  const all = allOf(conditions);
  if (!filter && !all) return;
  const ahead = all ? [all, ' AND '] : '';
  if (!condition) text.append(head, sql` AND ${onlyIf(filter, [ahead, 'true'])}`);
  else if (filter) text.wrap(condition, sql`CASE WHEN ${filter} THEN ${ahead}(`, ') ELSE false END');
  else text.wrap(condition, [ahead, '('], ')');
}
