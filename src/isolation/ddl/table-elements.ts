import type { ColumnDef, Constraint, Node, TableLikeClause } from '@pgsql/types';
import { kindOf, required, stringsOf, unwrapAll } from '../../sql/ast.js';
import { guardFor } from '../guards/guard.js';
import { qualifyTable, resolveTable } from '../names/relations.js';
import { type Place, positionOf } from '../query/place.js';
import { refuseNode, walk, walkAs } from '../query/walk.js';
import { unsupported } from '../refused.js';
import { alterTable } from './own-names.js';

/** Shorthands that only a column definition knows. They are not in the catalog. */
const SERIAL_TYPES = new Set(['smallserial', 'serial2', 'serial', 'serial4', 'bigserial', 'serial8']);

export function visitTableElement(element: Node, place: Place): void {
  if ('ColumnDef' in element) visitColumn(element.ColumnDef, place);
  else if ('Constraint' in element) visitConstraint(element.Constraint, place);
  else if ('TableLikeClause' in element) visitLike(element.TableLikeClause, place);
  else refuseNode(kindOf(element));
}

export function visitColumn({ typeName, collClause, constraints }: ColumnDef, place: Place): void {
  if (typeName && !SERIAL_TYPES.has(stringsOf(typeName.names).join('.'))) walkAs('TypeName', typeName, place);
  if (collClause) walkAs('CollateClause', collClause, place);
  for (const constraint of unwrapAll(constraints, 'Constraint')) visitConstraint(constraint, place);
}

function visitConstraint(constraint: Constraint, place: Place): void {
  const position = positionOf(constraint, place);
  if (constraint.exclusions) unsupported('an exclusion constraint is not supported here', { position });
  if (
    unwrapAll(constraint.options, 'DefElem').some(
      ({ defname }) => defname === 'sequence_name' || defname === 'owned_by',
    )
  ) {
    unsupported("an identity column's sequence cannot be named here", { position });
  }
  walk(constraint.raw_expr, place);
  if (constraint.pktable) alterTable(constraint.pktable, place);
}

function visitLike({ relation: table }: TableLikeClause, place: Place): void {
  const relation = resolveTable(required(table), place);
  guardFor(
    relation,
    { writes: false, withDescendants: false, position: positionOf(required(table), place) },
    place.draft.scope,
  );
  qualifyTable(required(table), relation, place);
}
