import type { CreateStmt, CreateTableAsStmt, DropStmt, IndexStmt, SelectStmt, VacuumStmt } from '@pgsql/types';
import { itemsOf, required, stringsOf, unwrapAll } from '../../sql/ast.js';
import { quoteQualified } from '../../sql/quote.js';
import { findRelation, requireRelation } from '../names/relations.js';
import { writtenName } from '../names/schemas.js';
import { TEMPORARY_SCHEMA } from '../names/temporary.js';
import type { Command } from '../plan.js';
import type { Place } from '../query/place.js';
import { visitSelect } from '../query/select.js';
import { walk } from '../query/walk.js';
import { forbid } from '../refused.js';
import { planStatement } from '../statements/handlers.js';
import { standIn } from '../statements/stand-in.js';
import { alterTable, createTable, refuseDefinition, refuseLaterEffects } from './own-names.js';
import { visitTableElement } from './table-elements.js';

export function planCreateTable(create: CreateStmt, place: Place): Command {
  const table = required(create.relation);
  if (create.inhRelations || create.partspec || create.ofTypename) refuseDefinition();
  if (table.relpersistence !== 't' && table.schemaname !== TEMPORARY_SCHEMA) refuseDefinition();
  // A foreign key may point at the new table itself.
  const { scope } = place.draft;
  const temporary = new Map(scope.temporary).set(required(table.relname), []);
  for (const element of create.tableElts ?? []) {
    place.draft.withScope('TableLikeClause' in element ? scope : { ...scope, temporary }, () =>
      visitTableElement(element, place),
    );
  }
  refuseLaterEffects(place);
  createTable(table, place);
  return 'ddl';
}

export function planCreateTableAs({ query, into, objtype }: CreateTableAsStmt, place: Place): Command {
  if (objtype !== 'OBJECT_TABLE') refuseDefinition();
  if (query && 'SelectStmt' in query) visitSelect(query.SelectStmt, place, 'final');
  else planStatement(required(query), place);
  createTable(required(into?.rel), place);
  return 'ddl';
}

/** The parser hangs INTO on the first SELECT of a set operation. */
export function intoOf(select: SelectStmt): SelectStmt['intoClause'] {
  let first = select;
  while (first.larg) first = first.larg;
  return first.intoClause;
}

export function planSelectInto(select: SelectStmt, place: Place): Command {
  const without = ({ intoClause: _, ...rest }: SelectStmt): SelectStmt =>
    rest.larg ? { ...rest, larg: without(rest.larg) } : rest;
  visitSelect(without(select), place, 'final');
  createTable(required(intoOf(select)?.rel), place);
  return 'ddl';
}

export function planCreateIndex(index: IndexStmt, place: Place): Command {
  alterTable(required(index.relation), place);
  place.draft.reach.usesWholeRows = true;
  for (const part of [index.indexParams, index.indexIncludingParams, index.whereClause]) walk(part, place);
  if (place.draft.effects.length > 0) refuseDefinition();
  return 'ddl';
}

export function planDrop(
  { removeType, objects = [], missing_ok: ifExists, behavior }: DropStmt,
  place: Place,
): Command {
  const { scope, effects } = place.draft;
  // The proxy does not know the temporary indexes, so it sends every name to the temporary schema.
  const isIndex = removeType === 'OBJECT_INDEX' && !!scope.temporary?.size;
  if (removeType !== 'OBJECT_TABLE' && !isIndex) refuseDefinition();
  const names = objects.map((object) => {
    const written = writtenName(stringsOf(itemsOf(object)), scope, undefined);
    const relation = ifExists || isIndex ? findRelation(written, scope) : requireRelation(written, scope);
    if (relation ? relation.schema !== TEMPORARY_SCHEMA : (written.schema ?? TEMPORARY_SCHEMA) !== TEMPORARY_SCHEMA)
      refuseDefinition();
    if (!isIndex) effects.push({ kind: 'drop-temporary', name: written.name });
    return quoteQualified({ schema: TEMPORARY_SCHEMA, name: written.name });
  });
  standIn(
    `DROP ${isIndex ? 'INDEX' : 'TABLE'} ${ifExists ? 'IF EXISTS ' : ''}${names.join(', ')}${behavior === 'DROP_CASCADE' ? ' CASCADE' : ''}`,
    place,
  );
  return 'ddl';
}

/** Autovacuum cannot reach temporary tables, so their users analyse them. */
export function planAnalyze({ is_vacuumcmd: vacuums, rels }: VacuumStmt, place: Place): Command {
  if (vacuums || !rels)
    forbid('statement', 'permission denied to administer the database', { detail: 'It would affect every tenant.' });
  for (const { relation } of unwrapAll(rels, 'VacuumRelation')) alterTable(required(relation), place);
  return 'ddl';
}
