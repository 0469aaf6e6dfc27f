import type { AlterTableCmd, AlterTableStmt, AlterTableType } from '@pgsql/types';
import type { Column, QualifiedName, Relation } from '../../catalog/catalog.js';
import { itemsOf, required, unwrap, unwrapAll } from '../../sql/ast.js';
import { TEMPORARY_SCHEMA } from '../names/temporary.js';
import type { Command } from '../plan.js';
import type { Place } from '../query/place.js';
import { walk } from '../query/walk.js';
import { confineCascade } from './dependencies.js';
import { alterRelation, nameOf, ownType, refuseDefinition, spell } from './own-names.js';
import { recordRelation, recordType, refuseLaterEffects, touch } from './record.js';
import { visitSequenceOptions } from './sequences.js';
import {
  asLaterWork,
  noteSequence,
  visitBound,
  visitColumn,
  visitConstraint,
  visitTableElement,
} from './table-elements.js';

/** It may edit `columns`, the table's as far as the proxy can tell. */
type Change = (change: AlterTableCmd, table: QualifiedName, place: Place, columns: Map<string, Column>) => void;

const addElement: Change = ({ def }, table, place, columns) => {
  for (const column of visitTableElement(required(def), table, place)) {
    if (!columns.has(column.name)) columns.set(column.name, column);
  }
};

const withPartition: Change = ({ def }, _, place) => {
  const { name, bound } = required(unwrap(def, 'PartitionCmd'));
  alterRelation(required(name), place);
  visitBound(bound, place);
};

const withParent: Change = ({ def }, _, place) => void alterRelation(required(unwrap(def, 'RangeVar')), place);

/** Changes that hold no expression, and name nothing outside the table. */
const SELF_CONTAINED: readonly AlterTableType[] = [
  'AT_AlterConstraint',
  'AT_ClusterOn',
  'AT_DisableTrig',
  'AT_DisableTrigAll',
  'AT_DisableTrigUser',
  'AT_DropCluster',
  'AT_DropConstraint',
  'AT_DropExpression',
  'AT_DropIdentity',
  'AT_DropNotNull',
  'AT_DropOf',
  'AT_DropOids',
  'AT_EnableAlwaysTrig',
  'AT_EnableReplicaTrig',
  'AT_EnableTrig',
  'AT_EnableTrigAll',
  'AT_EnableTrigUser',
  'AT_ReplicaIdentity',
  'AT_ResetOptions',
  'AT_ResetRelOptions',
  'AT_SetCompression',
  'AT_SetLogged',
  'AT_SetNotNull',
  'AT_SetOptions',
  'AT_SetRelOptions',
  'AT_SetStatistics',
  'AT_SetStorage',
  'AT_SetUnLogged',
  'AT_ValidateConstraint',
];

/** With those, the changes that can be kept within the tenant's own objects. Any other is refused. */
const CHANGES: Partial<Record<AlterTableType, Change>> = {
  AT_AddColumn: addElement,
  AT_AddConstraint: addElement,
  AT_AlterColumnType({ def, name = '' }, table, place, columns) {
    const column = { ...required(unwrap(def, 'ColumnDef')), colname: name };
    const [retyped] = visitColumn(column, table, place);
    if (retyped) columns.set(name, retyped);
    walk(column.raw_default, place);
  },
  AT_DropColumn: ({ name = '' }, _table, _place, columns) => void columns.delete(name),
  AT_ColumnDefault: ({ def }, _, place) => asLaterWork(place, () => walk(def, place)),
  AT_SetExpression: ({ def }, _, place) => walk(def, place),
  AT_AddIdentity({ def, name = '' }, table, place) {
    visitConstraint(required(unwrap(def, 'Constraint')), table, place);
    noteSequence(table, name, place);
  },
  AT_SetIdentity: ({ def }, table, place) => visitSequenceOptions(itemsOf(def), table, place),
  AT_AttachPartition: withPartition,
  AT_DetachPartition: withPartition,
  AT_DetachPartitionFinalize: withPartition,
  AT_AddInherit: withParent,
  AT_DropInherit: withParent,
  AT_AddOf: ({ def }, _, place) => walk(def, place),
};

/** The parser gives ALTER INDEX, SEQUENCE, VIEW and a composite's ALTER TYPE this form too. */
export function planAlterTable({ relation, cmds, objtype, missing_ok }: AlterTableStmt, place: Place): Command {
  const { draft } = place;
  const table = required(relation);
  const type = objtype === 'OBJECT_TYPE' ? ownType(nameOf(table, place), false, draft.scope) : undefined;
  if (type) spell(table, type, place);
  const mayLack = missing_ok || objtype === 'OBJECT_INDEX' || objtype === 'OBJECT_SEQUENCE';
  const own = type ? { ...type, known: undefined } : alterRelation(table, place, mayLack);
  draft.stores = own.schema === TEMPORARY_SCHEMA ? 'temporary' : 'lasting';
  draft.reach.usesWholeRows = true;

  const columns = new Map(own.known?.columns.map((column) => [column.name, column]));
  const changes = unwrapAll(cmds, 'AlterTableCmd');
  for (const change of changes) {
    const subtype = required(change.subtype);
    if (SELF_CONTAINED.includes(subtype)) continue;
    const visit = CHANGES[subtype] ?? refuseDefinition('make this change to a table', draft.scope);
    visit(change, own, place, columns);
  }
  if (changes.some(({ behavior }) => behavior === 'DROP_CASCADE')) confineCascade(type ? 'type' : 'class', own, place);
  refuseLaterEffects(place);
  if (type?.known) recordType(type.known, type, place);
  else if (own.known) recordRelation(altered(own.known, [...columns.values()]), place);
  else touch(own, place);
  return 'ddl';
}

/** Only a table can gain and lose columns. A view keeps its definition, by which it is guarded. */
export const altered = (relation: Relation, columns: readonly Column[]): Relation =>
  ['view', 'materialized-view', 'sequence'].includes(relation.kind)
    ? { ...relation, columns }
    : { ...relation, columns, oid: 0, primaryKey: [], foreignKeys: [] };
