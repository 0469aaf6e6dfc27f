import type { ColumnRef } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import { someNode, unwrap } from '../../sql/ast.js';
import { Splicer, type Sql, sql } from '../../sql/splicer.js';
import { spanOf } from '../../sql/tokens.js';
import type { Draft } from '../draft.js';
import { columnOf, type Row } from '../guards/row.js';
import { conditionScope } from '../meaning/condition-meaning.js';
import { UNTYPED } from '../plan.js';
import { Level } from '../query/level.js';
import { exactly } from '../query/output-columns.js';
import { AS_CONDITION, nameItem, type Place, startOf } from '../query/place.js';
import { meaningsOf, pathOf } from '../query/resolve.js';
import { descend, walk } from '../query/walk.js';
import { refuse, ThrownRefusal } from '../refused.js';
import { type Condition, resolveCondition } from './condition.js';
import { refuseGrant } from './grants.js';

const OWN_ROW = '_pw_own';

/** A role's `where` as a condition on this row. It is walked as a client's SQL is, but outside the role. */
export function roleFilter(relation: Relation, where: string, row: Row, place: Place): Sql {
  const { draft } = place;
  const condition = blamingRole(relation, draft, () => resolveCondition(where, relation, draft.scope));
  if ('problem' in condition) refuseGrant(relation, `Its \`where\` is wrong. ${condition.problem}`, draft.scope);
  draft.filters = true;
  if (!mayShadow(condition, row)) return rewritten(condition, relation, row, place);

  const inside = rewritten(condition, relation, { qualifier: OWN_ROW }, place);
  const columns = row.renamed ? `(COALESCE(${row.qualifier}.*)).*` : `${row.qualifier}.*`;
  return sql`EXISTS (SELECT FROM (SELECT ${columns}) ${OWN_ROW} WHERE ${inside})`;
}

/** Whether a FROM item of the condition could have the client's alias for the table. */
function mayShadow({ expression, source }: Condition, { alias }: Row): boolean {
  if (alias === undefined || !someNode(expression, (node) => 'SelectStmt' in node)) return false;
  const { tokens } = source;
  for (let at = 0; at < tokens.count; at += 1) {
    const word = source.slice(tokens.start(at), tokens.end(at));
    if (word.toLowerCase() === alias.toLowerCase() || word.includes('"')) return true;
  }
  return /^_pw\d/.test(alias);
}

function rewritten(condition: Condition, relation: Relation, row: Row, place: Place): Sql {
  const { draft } = place;
  const text = new Splicer(condition.source);
  text.replace(spanOf(0), '');
  fillAttributes(condition, relation, text, draft);

  const names = relation.columns.map(({ name }) => name);
  const column = (name: string) => {
    draft.reach.mentioned.add(name);
    return names.includes(name) ? columnOf(row, name) : undefined;
  };
  const standIn = { names, beneath: [], column };
  const level = Level.within(
    undefined,
    nameItem({ name: relation.name, columns: () => exactly(names), standIn }, draft),
  );
  const inside = { ...startOf(draft, text), ...AS_CONDITION, level, seesStandIn: true, isClosed: true };

  const { scope, parameters } = draft;
  blamingRole(relation, draft, () =>
    draft.withScope(conditionScope(scope), () => descend(place, () => walk(condition.expression, inside))),
  );
  draft.parameters = parameters;
  return text;
}

function blamingRole<Result>({ name }: Relation, { scope }: Draft, step: () => Result): Result {
  try {
    return step();
  } catch (error) {
    if (!(error instanceof ThrownRefusal)) throw error;
    const message = `in the \`where\` of role "${scope.role}" for "${name}": ${error.refusal.message}`;
    throw new ThrownRefusal({ ...error.refusal, message, position: undefined });
  }
}

/**
 * Each use is a slot of its own, with no cast, so that it takes its type from where it stands. A table that is named
 * twice has the same slots, or two equal subqueries would differ in their parameters.
 */
function fillAttributes({ expression, uses }: Condition, relation: Relation, text: Splicer, draft: Draft): void {
  const onlyTested = new Set<unknown>();
  someNode(expression, (node) => {
    onlyTested.add(unwrap(node, 'NullTest')?.arg);
    const { number = 0, location } = unwrap(node, 'ParamRef') ?? {};
    const name = uses[number - 1];
    if (name === undefined) return false;
    const type = onlyTested.has(node) ? 'pg_catalog.text' : UNTYPED;
    const hole = draft.hole({ kind: 'attribute', name }, type, `${relation.schema}.${relation.name} ${number}`);
    text.replace(spanOf(text.tokens.at(location)), hole);
    return false;
  });
}

/** A name that means nothing inside the condition would be taken from the client's query around it. */
export function requireOwnName(reference: ColumnRef, place: Place): void {
  const path = pathOf(reference);
  if (meaningsOf(path, place).length > 0 || path[0] === undefined) return;
  refuse('role', '42703', `column "${path.join('.')}" does not exist`, { hint: 'Correct it under `roles`.' });
}
