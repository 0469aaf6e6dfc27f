import type { CopyStmt, RangeVar } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import { stringsOf } from '../../sql/ast.js';
import { quoteIdentifier } from '../../sql/quote.js';
import type { Span } from '../../sql/tokens.js';
import { seenColumns } from '../guards/seen-columns.js';
import { isUncatalogued } from '../names/pending.js';
import { missing, refuse, unsupported } from '../refused.js';
import type { Scope } from '../scope.js';

/** A COPY that names a table. */
export interface CopiedTable {
  readonly copy: CopyStmt;
  readonly table: RangeVar;
  readonly relation: Relation;
  /** The table's name and any column list. */
  readonly span: Span;
  /** The token STDIN or STDOUT. */
  readonly stream: number;
}

/** The columns that the client's rows hold, checked as Postgres checks them. */
export function copiedColumns({ copy, relation }: CopiedTable, scope: Scope): string[] {
  if (isUncatalogued(relation)) {
    unsupported(`"${relation.name}" cannot be copied until the transaction that changed it ends`);
  }
  const columns = seenColumns(relation, scope);
  if (!copy.attlist) {
    return columns.filter(({ generated }) => generated !== 'expression').map(({ name }) => name);
  }
  const names = new Set<string>();
  for (const name of stringsOf(copy.attlist)) {
    const column =
      columns.find((candidate) => candidate.name === name) ??
      missing('42703', `column "${name}" of relation "${relation.name}" does not exist`);
    if (column.generated === 'expression') {
      refuse('syntax', '42P10', `column "${name}" is a generated column`, {
        detail: 'Generated columns cannot be used in COPY.',
      });
    }
    if (names.has(name)) refuse('syntax', '42701', `column "${name}" specified more than once`);
    names.add(name);
  }
  return [...names];
}

export const columnList = (names: readonly string[]): string => names.map(quoteIdentifier).join(', ');
