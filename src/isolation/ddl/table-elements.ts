import type { ColumnDef, Constraint, Node, PartitionBoundSpec, RangeVar, TableLikeClause } from '@pgsql/types';
import type { Column, QualifiedName } from '../../catalog/catalog.js';
import { itemsOf, kindOf, required, stringsOf, unwrapAll } from '../../sql/ast.js';
import { useOperator } from '../functions/operators.js';
import { guardFor } from '../guards/guard.js';
import { uncatalogued } from '../names/pending.js';
import { findRelation, qualifyTable, resolveTable } from '../names/relations.js';
import { displayName, visibleSchema, writtenName } from '../names/schemas.js';
import { TEMPORARY_SCHEMA } from '../names/temporary.js';
import { findType } from '../names/types.js';
import { type Place, positionOf } from '../query/place.js';
import { refuseNode, walk, walkAs } from '../query/walk.js';
import { forbid } from '../refused.js';
import { ownSchemaOf } from '../scope.js';
import { alterRelation, isOwn, nameOf, refuseDefinition, spell } from './own-names.js';
import { recordRelation } from './record.js';
import { visitSequenceOptions } from './sequences.js';

/** Shorthands that only a column definition knows. They are not in the catalog. */
const SERIAL_TYPES = new Set(['smallserial', 'serial2', 'serial', 'serial4', 'bigserial', 'serial8']);

/** What is being defined. A table that the statement creates `isEmpty`. */
export type Subject = QualifiedName & { readonly isEmpty?: boolean };

/** Gives the columns that it adds, as far as the proxy can tell. */
export function visitTableElement(element: Node, table: Subject, place: Place): readonly Column[] {
  if ('ColumnDef' in element) return visitColumn(element.ColumnDef, table, place);
  if ('TableLikeClause' in element) return visitLike(element.TableLikeClause, place);
  if (!('Constraint' in element)) refuseNode(kindOf(element));
  visitConstraint(element.Constraint, table, place);
  return [];
}

export function visitColumn(column: ColumnDef, table: Subject, place: Place): Column[] {
  const { colname: name = '', typeName, collClause } = column;
  const { scope } = place.draft;
  const parts = stringsOf(typeName?.names);
  const isSerial = SERIAL_TYPES.has(parts.join('.'));
  if (typeName && !isSerial) walkAs('TypeName', typeName, place);
  if (collClause) walkAs('CollateClause', collClause, place);
  const constraints = unwrapAll(column.constraints, 'Constraint');
  for (const constraint of constraints) visitConstraint(constraint, table, place);
  if (isSerial || constraints.some(({ contype }) => contype === 'CONSTR_IDENTITY')) noteSequence(table, name, place);

  const type = typeName && !typeName.arrayBounds ? findType(writtenName(parts, scope, undefined), scope) : undefined;
  if (type?.kind !== 'base') return [];
  return [
    { name, type: type.oid, baseType: { schema: type.schema, name: type.name }, notNull: false, generated: 'no' },
  ];
}

/** The sequence that Postgres makes for a column, so that its name does not mean a shared namesake. */
export function noteSequence({ schema, name: table }: QualifiedName, column: string, place: Place): void {
  const name = `${table}_${column}_seq`;
  if (schema === TEMPORARY_SCHEMA || visibleSchema(schema, place.draft.scope)?.relations.has(name)) return;
  recordRelation(uncatalogued({ schema, name }, 'sequence'), place);
}

export function visitConstraint(constraint: Constraint, table: Subject, place: Place): void {
  const { isEmpty } = table;
  refuseTablespace(constraint.indexspace, place);
  if (constraint.contype === 'CONSTR_IDENTITY') visitSequenceOptions(constraint.options, table, place);
  for (const [element, operator] of (constraint.exclusions ?? []).map(itemsOf)) {
    walk(element, place);
    place.draft.reach.usesWholeRows = true;
    useOperator(stringsOf(itemsOf(operator)), { left: 'typed', right: 'typed' }, positionOf(constraint, place), place);
  }
  walk(constraint.where_clause, place);
  if (constraint.contype === 'CONSTR_DEFAULT' && isEmpty) asLaterWork(place, () => walk(constraint.raw_expr, place));
  else walk(constraint.raw_expr, place);
  if (constraint.pktable) visitReferenced(constraint.pktable, table, place);
}

/** A key to a table that tenants share would tell which of their rows exist, and keep those from being deleted. */
function visitReferenced(referenced: RangeVar, table: QualifiedName, place: Place): void {
  const { scope } = place.draft;
  const written = nameOf(referenced, place);
  const meant = written.schema === 'public' ? (ownSchemaOf(scope) ?? 'public') : written.schema;
  const isShadowed = meant === undefined && findRelation(written, scope)?.schema === TEMPORARY_SCHEMA;
  if (written.name === table.name && (meant ?? table.schema) === table.schema && !isShadowed) {
    spell(referenced, table, place);
    return;
  }
  if (table.schema === TEMPORARY_SCHEMA) {
    alterRelation(referenced, place);
    return;
  }
  const relation = resolveTable(referenced, place);
  const { position } = written;
  const access = { writes: false, withDescendants: true, position };
  if (!isOwn(relation, scope) && guardFor(relation, access, scope).kind !== 'open') {
    forbid('statement', `permission denied to reference table "${displayName(relation)}"`, {
      detail: "A foreign key may point only at the tenant's own tables and at `global` ones.",
      hint: 'Put it in a migration, and run `partywall migrate`.',
      position,
    });
  }
  qualifyTable(referenced, relation, place);
}

function visitLike({ relation: table }: TableLikeClause, place: Place): readonly Column[] {
  const relation = resolveTable(required(table), place);
  const access = { writes: false, withDescendants: false, position: positionOf(required(table), place) };
  guardFor(relation, access, place.draft.scope);
  qualifyTable(required(table), relation, place);
  return relation.columns;
}

export function visitBound(bound: PartitionBoundSpec | undefined, place: Place): void {
  for (const values of [bound?.listdatums, bound?.lowerdatums, bound?.upperdatums]) walk(values, place);
}

/** Postgres evaluates a column's default when a row is written, as the tenant, and never during this statement. */
export function asLaterWork({ draft }: Place, visit: () => void): void {
  const { callsTrusted } = draft;
  visit();
  if (draft.scope.catalog.tenantRole !== undefined) draft.callsTrusted = callsTrusted;
}

export function refuseTablespace(name: string | undefined, { draft }: Place): void {
  if (name !== undefined && name !== 'pg_default') refuseDefinition('choose a tablespace', draft.scope);
}
