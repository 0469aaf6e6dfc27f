import type { Node } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import { isStar, required } from '../../sql/ast.js';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';
import { allOf, type Sql, sql } from '../../sql/splicer.js';
import type { Span } from '../../sql/tokens.js';
import { FOREIGN_ROW_MARKER, failUnless } from '../foreign-row.js';
import { keyMatch, type Lineage, parentFilter, rowBeside } from '../guards/parent-filter.js';
import type { Row } from '../guards/row.js';
import { displayName } from '../names/schemas.js';
import type { Place } from '../query/place.js';
import { unsupported } from '../refused.js';
import { roleFilter } from '../roles/role-filter.js';
import { isCitusTable, type Scope } from '../scope.js';
import type { Protection } from './protection.js';
import type { WriteTarget } from './target.js';

// A tenant column is simply given the tenant's id. Every other condition on a new row has to be tested by Postgres.

/** Types to which a cast gives the very value that the column will hold. */
const EXACT_TYPES = ['int2', 'int4', 'int8', 'uuid', 'text', 'bool'];

/** What goes around an item of RETURNING. */
export type RowCheck = readonly [before: Sql, after: Sql];

/** Gives the item for a row which the client may write, and fails on any other. Undefined if all may be written. */
export function rowCheck(relation: Relation, protection: Protection, row: Row, place: Place): RowCheck | undefined {
  const test = rowTest(relation, protection, row, place);
  if (!test) return undefined;
  // Citus takes no subquery in an INSERT. Unlike one, a CASE does not have its item's name.
  return isCitusTable(relation, place.draft.scope)
    ? [sql`CASE WHEN ${test} THEN `, ' END']
    : ['(SELECT ', sql` WHERE ${test})`];
}

/**
 * What a write must return though the client asked for nothing, if anything. Without RETURNING, Citus would hand the
 * rows that are `inserted` to its workers by COPY, which row security refuses.
 */
export function unseenItem(check: RowCheck | undefined, inserted: Relation | false, scope: Scope): Sql | undefined {
  if (check) return [check[0], 'true', check[1]];
  return inserted && scope.rules.hardened && isCitusTable(inserted, scope) ? 'true' : undefined;
}

function rowTest(relation: Relation, { lineage, where }: Protection, row: Row, place: Place): Sql | undefined {
  const condition = allOf([
    lineage && hasOwnParent(lineage, row, place),
    where === undefined ? undefined : roleFilter(relation, where, row, place),
  ]);
  if (condition && relation.rewritesWrites) {
    unsupported(`table "${displayName(relation)}" cannot be written through the proxy`, {
      detail: 'A rule or a trigger stands in for the write, so the proxy cannot check the new rows.',
    });
  }
  const [before, after] = failUnless(FOREIGN_ROW_MARKER, isCitusTable(relation, place.draft.scope));
  return condition && [before, condition, after];
}

/** A statement cannot see the rows that its own WITH queries insert, but for what they return. */
function hasOwnParent(lineage: Lineage, row: Row, { draft, ctes }: Place): Sql {
  const step = required(lineage.steps[0]);
  const parent = rowBeside(row);
  const alternatives: Sql[] = [];
  const seen = new Set<string>();
  for (let scope = ctes; scope; scope = scope.outer) {
    for (const name of scope.byName.keys()) {
      const { relation, columns } = (!seen.has(name) && scope.inserts.get(name)) || {};
      seen.add(name);
      if (relation !== step.parent) continue;
      const targetColumns = step.key.targetColumns.flatMap((column) => columns?.get(column) ?? []);
      if (targetColumns.length < step.key.columns.length) continue;
      const match = keyMatch(step, row, parent, draft, targetColumns);
      alternatives.push(` OR EXISTS (SELECT FROM ${quoteIdentifier(name)} ${parent.qualifier} WHERE ${match})`);
    }
  }
  const stored = parentFilter(lineage, row, false, draft);
  return alternatives.length > 0 ? sql`(${stored}${alternatives})` : stored;
}

/** Before Postgres 17, MERGE has no RETURNING. A row can still be judged by one value, if no other matters. */
export function checkValue(
  value: Node | undefined,
  span: Span,
  name: string,
  target: WriteTarget,
  { text }: Place,
): void {
  const { relation } = target;
  const type = relation.columns.find((column) => column.name === name)?.baseType;
  const isPlain = value && !('SetToDefault' in value) && !('MultiAssignRef' in value) && !isStar(value);
  if (!isPlain || type?.schema !== 'pg_catalog' || !EXACT_TYPES.includes(type.name)) refuseMerge(relation);
  const column = quoteIdentifier(name);
  const test = required(rowTest(relation, target, { qualifier: '_pw_new' }, target.place));
  text.wrap(
    span,
    `(SELECT _pw_new.${column} FROM (SELECT CAST(`,
    sql` AS ${quoteQualified(type)}) AS ${column} OFFSET 0) _pw_new WHERE ${test})`,
  );
}

export function refuseMerge(relation: Relation): never {
  unsupported(`the proxy cannot check the rows that this MERGE writes to table "${displayName(relation)}"`, {
    detail:
      'Before Postgres 17, its rules must rest on one integer, uuid, text or boolean column, given a plain value.',
    hint: 'Use INSERT … ON CONFLICT, or UPDATE.',
  });
}
