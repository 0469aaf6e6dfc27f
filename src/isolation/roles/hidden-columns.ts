import type { Relation } from '../../catalog/catalog.js';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';
import type { Draft } from '../draft.js';
import { displayName } from '../names/schemas.js';
import type { StandIn } from '../query/place.js';
import { SYSTEM_COLUMNS } from '../query/resolve.js';
import { forbid } from '../refused.js';
import type { Scope } from '../scope.js';
import { grantFor } from './grants.js';

export const hiddenColumns = (relation: Relation, scope: Scope): readonly string[] =>
  grantFor(relation, scope)?.hide ?? [];

/** A NULL with the column's type, length and collation, which no constraint of a domain is asked about. */
export const nullFor = (relation: Relation, column: string): string =>
  `(NULL::${quoteQualified(relation)}).${quoteIdentifier(column)}`;

/** Whether any name in the statement could mean one of these columns, or a row that holds it. Call it after the walk. */
export function couldSee(hidden: readonly string[], draft: Draft): boolean {
  return hidden.some((name) => draft.named.has(name) || draft.reach.mentioned.has(name) || draft.seesWholeRows);
}

/** The row of a write's target, which no subquery can stand for. */
export function maskedRow(relation: Relation, hidden: readonly string[], qualifier: string): StandIn {
  const names = relation.columns.map(({ name }) => name);
  return {
    names,
    beneath: [],
    rowType: quoteQualified(relation),
    column(name, { draft }) {
      if (!names.includes(name) && !SYSTEM_COLUMNS.has(name)) return undefined;
      draft.reach.mentioned.add(name);
      return hidden.includes(name) ? nullFor(relation, name) : `${qualifier}.${quoteIdentifier(name)}`;
    },
  };
}

export function refuseHiddenWrite(relation: Relation, columns: readonly string[], scope: Scope, position?: number) {
  const column = hiddenColumns(relation, scope).find((name) => columns.includes(name));
  if (column === undefined) return;
  forbid('role', `permission denied to write column "${column}" of table "${displayName(relation)}"`, {
    detail: `Role "${scope.role}" hides it.`,
    hint: 'List the columns to write, and leave this one out.',
    position,
  });
}
