import type { CreateStmt, CreateTableAsStmt, IndexStmt, IntoClause, SelectStmt } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import { required, unwrapAll } from '../../sql/ast.js';
import { checkSchemaOf } from '../functions/type-names.js';
import { uncatalogued } from '../names/pending.js';
import { TEMPORARY_SCHEMA } from '../names/temporary.js';
import type { Command } from '../plan.js';
import type { Place } from '../query/place.js';
import { visitSelect } from '../query/select.js';
import { walk, walkAs } from '../query/walk.js';
import { forbid, unsupported } from '../refused.js';
import { planStatement } from '../statements/handlers.js';
import { dropCopiedColumns } from '../unseen/like.js';
import { alterRelation, createRelation, type Own } from './own-names.js';
import { recordRelation, refuseLaterEffects, touch } from './record.js';
import { refuseTablespace, visitBound, visitTableElement } from './table-elements.js';
import { planMaterializedView } from './views.js';

export function planCreateTable(create: CreateStmt, place: Place): Command {
  const own = createRelation(required(create.relation), true, place);
  place.draft.stores = own.schema === TEMPORARY_SCHEMA ? 'temporary' : 'lasting';
  refuseTablespace(create.tablespacename, place);
  const parents = unwrapAll(create.inhRelations, 'RangeVar').map((parent) => alterRelation(parent, place));
  if (create.ofTypename) walkAs('TypeName', create.ofTypename, place);
  const columns = [
    ...parents.flatMap(({ known }) => known?.columns ?? []),
    ...(create.tableElts ?? []).flatMap((element) => visitTableElement(element, { ...own, isEmpty: true }, place)),
  ];
  visitBound(create.partbound, place);
  for (const { expr, collation, opclass } of unwrapAll(create.partspec?.partParams, 'PartitionElem')) {
    walk(expr, place);
    for (const name of [collation, opclass]) checkSchemaOf(name, -1, place);
  }
  refuseLaterEffects(place);
  const table = { ...uncatalogued(own, create.partspec ? 'partitioned' : 'table'), columns };
  const isMade = !(create.if_not_exists && own.known);
  recordCreated(own, isMade ? dropCopiedColumns(create, table, place) : table, create.if_not_exists, place);
  return 'ddl';
}

/** With IF NOT EXISTS, the name may go on meaning something else, such as a view that has to be expanded. */
export function recordCreated(own: Own<Relation>, made: Relation, ifNotExists: boolean | undefined, place: Place) {
  if (ifNotExists && own.known && own.schema !== TEMPORARY_SCHEMA) touch(own, place);
  else recordRelation(made, place);
}

export function planCreateTableAs(create: CreateTableAsStmt, place: Place): Command {
  const { query, into, objtype } = create;
  refuseTablespace(into?.tableSpaceName, place);
  if (objtype === 'OBJECT_MATVIEW') return planMaterializedView(create, place);
  if (query && 'SelectStmt' in query) visitSelect(query.SelectStmt, place, 'final');
  else planStatement(required(query), place);
  return fillTable(required(into), create.if_not_exists, place);
}

function fillTable({ rel }: IntoClause, ifNotExists: boolean | undefined, place: Place): Command {
  const { effects, executes } = place.draft;
  if (effects.some(({ kind }) => kind === 'set')) forbid('setting', 'set_config cannot be part of a definition');
  const own = createRelation(required(rel), true, place);
  // The proxy does not know here what that statement calls, and it would run as the upstream role.
  if (executes !== undefined && own.schema !== TEMPORARY_SCHEMA) {
    unsupported('only a temporary table can be created from EXECUTE', { hint: 'Write out the query.' });
  }
  recordCreated(own, uncatalogued(own, 'table'), ifNotExists, place);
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
  return fillTable(required(intoOf(select)), false, place);
}

/** An index lies in its table's schema. */
export function planCreateIndex(index: IndexStmt, place: Place): Command {
  const own = alterRelation(required(index.relation), place);
  refuseTablespace(index.tableSpace, place);
  place.draft.reach.usesWholeRows = true;
  for (const part of [index.indexParams, index.indexIncludingParams, index.whereClause]) walk(part, place);
  refuseLaterEffects(place);
  touch(own, place);
  return 'ddl';
}
