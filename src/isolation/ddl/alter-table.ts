import type { AlterTableCmd, AlterTableStmt, AlterTableType, RenameStmt } from '@pgsql/types';
import { required, unwrap, unwrapAll } from '../../sql/ast.js';
import type { Command } from '../plan.js';
import type { Place } from '../query/place.js';
import { walk } from '../query/walk.js';
import { alterTable, recordTable, refuseDefinition, refuseLaterEffects } from './own-names.js';
import { visitColumn, visitTableElement } from './table-elements.js';

type Change = (change: AlterTableCmd, place: Place) => void;

const namesOnly: Change = () => {};
const addElement: Change = ({ def }, place) => visitTableElement(required(def), place);

/** The changes that reach nothing outside the table. Any other is refused. */
const CHANGES: Partial<Record<AlterTableType, Change>> = {
  AT_AddColumn: addElement,
  AT_AddConstraint: addElement,
  AT_AlterColumnType({ def }, place) {
    const column = required(unwrap(def, 'ColumnDef'));
    visitColumn(column, place);
    walk(column.raw_default, place);
  },
  AT_ColumnDefault: ({ def }, place) => walk(def, place),
  AT_DropColumn: namesOnly,
  AT_DropConstraint: namesOnly,
  AT_DropNotNull: namesOnly,
  AT_SetNotNull: namesOnly,
};

export function planAlterTable({ relation, cmds, objtype }: AlterTableStmt, place: Place): Command {
  if (objtype !== 'OBJECT_TABLE') refuseDefinition();
  const table = required(relation);
  alterTable(table, place);
  place.draft.reach.usesWholeRows = true;
  for (const change of unwrapAll(cmds, 'AlterTableCmd')) {
    (CHANGES[required(change.subtype)] ?? refuseDefinition())(change, place);
  }
  refuseLaterEffects(place);
  recordTable(required(table.relname), place);
  return 'ddl';
}

export function planRename({ renameType, relationType, relation }: RenameStmt, place: Place): Command {
  if (renameType !== 'OBJECT_COLUMN' || relationType !== 'OBJECT_TABLE') refuseDefinition();
  alterTable(required(relation), place);
  return 'ddl';
}
