import type { RangeVar } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import { required } from '../../sql/ast.js';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';

/** How the rewritten text names a table's row. */
export interface Row {
  readonly qualifier: string;
  readonly alias?: string | undefined;
  /** The alias has a column list, so only the row's type has the true names. */
  readonly renamed?: boolean;
}

/** With its schema, a table is told apart from a namesake in another. */
export const qualifierOf = ({ alias }: RangeVar, relation: Relation): string =>
  alias ? quoteIdentifier(required(alias.aliasname)) : quoteQualified(relation);

export const rowOf = (table: RangeVar, relation: Relation): Row => ({
  qualifier: qualifierOf(table, relation),
  alias: table.alias?.aliasname,
  renamed: table.alias?.colnames !== undefined,
});

export const columnOf = ({ qualifier, renamed }: Row, name: string): string =>
  `${renamed ? `(COALESCE(${qualifier}.*))` : qualifier}.${quoteIdentifier(name)}`;
