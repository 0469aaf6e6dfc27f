import type { CreateStmt, TableLikeClause } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import { required, unwrap } from '../../sql/ast.js';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';
import { unseenColumn } from '../guards/seen-columns.js';
import { resolveTable } from '../names/relations.js';
import type { Place } from '../query/place.js';
import { unsupported } from '../refused.js';

const INCLUDING_INDEXES = 1 << 6;

/** LIKE copies the tenant column too. Unless it is hidden in the new table as well, a step after drops it there. */
export function dropCopiedColumns({ tableElts = [] }: CreateStmt, made: Relation, place: Place): Relation {
  const { draft } = place;
  let { columns } = made;
  for (const like of tableElts.flatMap((element) => unwrap(element, 'TableLikeClause') ?? [])) {
    const model = resolveTable(required(like.relation), place);
    const unseen = unseenColumn(model, draft.scope);
    if (!unseen || unseenColumn(made, draft.scope)) continue;
    const changes = [`DROP COLUMN ${quoteIdentifier(unseen.name)}`, ...narrowedKeys(like, model, unseen.name)];
    draft.after.push(`ALTER TABLE ${quoteQualified(made)} ${changes.join(', ')}`);
    columns = columns.filter((column) => column !== unseen);
  }
  return { ...made, columns };
}

/** The keys that hold the column go with it, and are made again without. */
function narrowedKeys({ options = 0 }: TableLikeClause, model: Relation, column: string): string[] {
  if (!(options & INCLUDING_INDEXES)) return [];
  const { indexes = [], primaryKey } = model;
  const keys = indexes.flatMap(({ key }) => (key?.columns.includes(column) ? key : []));
  const listOf = (names: readonly string[]) =>
    names
      .filter((name) => name !== column)
      .map(quoteIdentifier)
      .join(', ');
  const isPrimary = (names: readonly string[]) => listOf(names.toSorted()) === listOf(primaryKey.toSorted());
  const primary = keys.find(({ columns }) => isPrimary(columns));
  return keys.map((key) => {
    if (key.expressions || key.predicate) {
      unsupported(`LIKE cannot copy the unique indexes of table "${model.name}"`, {
        detail: 'One has an expression or a WHERE, and the column that `hide_tenant_column` hides.',
        hint: 'Add EXCLUDING INDEXES.',
      });
    }
    return key === primary ? `ADD PRIMARY KEY (${listOf(primaryKey)})` : `ADD UNIQUE (${listOf(key.columns)})`;
  });
}
