import type { ObjectType, RenameStmt } from '@pgsql/types';
import { itemsOf, required } from '../../sql/ast.js';
import { findRelation } from '../names/relations.js';
import { TEMPORARY_SCHEMA } from '../names/temporary.js';
import type { Command } from '../plan.js';
import type { Place } from '../query/place.js';
import { altered } from './alter-table.js';
import { confineCascade } from './dependencies.js';
import { alterRelation, nameOf, ownType, refuseDefinition, spell } from './own-names.js';
import { define, forgetRelation, forgetType, recordRelation, recordType, refuseLaterEffects, touch } from './record.js';
import { alterType } from './types.js';
import { checkRenamedView } from './views.js';

type Renaming = (rename: RenameStmt, place: Place) => void;

/** Postgres lets ALTER TABLE and ALTER INDEX rename any relation, so the statement's own word for it tells nothing. */
const ofRelation: Renaming = ({ relation, newname, missing_ok, renameType }, place) => {
  const mayLack = missing_ok || renameType === 'OBJECT_INDEX' || renameType === 'OBJECT_SEQUENCE';
  const own = alterRelation(required(relation), place, mayLack);
  if (own.schema === TEMPORARY_SCHEMA) refuseDefinition('rename a temporary table', place.draft.scope);
  const renamed = { schema: own.schema, name: required(newname) };
  if (own.known) {
    if (own.known.kind === 'view') checkRenamedView(own.known, place);
    refuseLaterEffects(place);
    forgetRelation(own, place);
    recordRelation({ ...own.known, ...renamed }, place);
  } else if (missing_ok) touch(own, place);
  else forgetRelation(renamed, place);
};

const ofColumn: Renaming = ({ relation, subname, newname, missing_ok }, place) => {
  const own = alterRelation(required(relation), place, missing_ok);
  refuseLaterEffects(place);
  const columns = own.known?.columns.map((each) =>
    each.name === subname ? { ...each, name: required(newname) } : each,
  );
  if (own.known && columns) recordRelation(altered(own.known, columns), place);
  else touch(own, place);
};

const ofTablePart: Renaming = ({ relation, missing_ok }, place) =>
  touch(alterRelation(required(relation), place, missing_ok), place);

const ofType: Renaming = ({ object, newname }, place) => {
  const own = alterType(itemsOf(object), place);
  forgetType(own, place);
  recordType(required(own.known), { schema: own.schema, name: required(newname) }, place);
};

const RENAMINGS: Partial<Record<ObjectType, Renaming>> = {
  OBJECT_TABLE: ofRelation,
  OBJECT_INDEX: ofRelation,
  OBJECT_SEQUENCE: ofRelation,
  OBJECT_VIEW: ofRelation,
  OBJECT_MATVIEW: ofRelation,
  OBJECT_COLUMN: ofColumn,
  OBJECT_TABCONSTRAINT: ofTablePart,
  OBJECT_TRIGGER: ofTablePart,
  OBJECT_TYPE: ofType,
  OBJECT_DOMAIN: ofType,
  OBJECT_DOMCONSTRAINT({ object }, place) {
    alterType(itemsOf(object), place);
    define(place);
  },
  OBJECT_ATTRIBUTE(rename, place) {
    const relation = required(rename.relation);
    const own = ownType(nameOf(relation, place), false, place.draft.scope);
    if (rename.behavior === 'DROP_CASCADE') confineCascade('type', own, place);
    // Postgres lets this form rename a table's column too.
    if (findRelation({ ...own, position: undefined }, place.draft.scope)) return ofColumn(rename, place);
    spell(relation, own, place);
    define(place);
  },
};

export function planRename(rename: RenameStmt, place: Place): Command {
  const visit = RENAMINGS[required(rename.renameType)] ?? refuseDefinition('rename this object', place.draft.scope);
  visit(rename, place);
  return 'ddl';
}
