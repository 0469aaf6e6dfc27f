import type { Node, RangeVar, SelectStmt } from '@pgsql/types';
import { itemsOf, stringsOf, unwrapAll } from '../../sql/ast.js';
import { demand } from './requirements.js';

const TABLE_DEFINITIONS = ['CreateStmt', 'AlterTableStmt', 'RenameStmt', 'IndexStmt', 'VacuumStmt'];

const demandOwn = (schema: string | undefined) => demand(schema === 'pg_temp', 'it defines something that is shared');

/** For DDL, which may touch only what is the client's own. Undefined for any other statement. */
export function verifyDefinition(statement: Node, inside: (query: Node | undefined) => object[]): object[] | undefined {
  if ('RenameStmt' in statement) demandOwn(statement.RenameStmt.relation?.schemaname);
  if (TABLE_DEFINITIONS.some((kind) => kind in statement)) {
    if ('VacuumStmt' in statement)
      demand(unwrapAll(statement.VacuumStmt.rels, 'VacuumRelation').length > 0, 'it names no table');
    demandOnlyOwnTables(statement);
    return [];
  }
  if ('DropStmt' in statement) {
    for (const object of statement.DropStmt.objects ?? []) demandOwn(stringsOf(itemsOf(object)).at(-2));
    return [];
  }
  if ('CreateTableAsStmt' in statement) {
    demandOwn(statement.CreateTableAsStmt.into?.rel?.schemaname);
    return inside(statement.CreateTableAsStmt.query);
  }
  if (!('SelectStmt' in statement)) return undefined;
  let first: SelectStmt = statement.SelectStmt;
  while (first.larg) first = first.larg;
  if (first.intoClause) demandOwn(first.intoClause.rel?.schemaname);
  // The tree is the verifier's own copy.
  delete first.intoClause;
  return undefined;
}

/** LIKE copies a table's structure and none of its rows. */
function demandOnlyOwnTables(value: object): void {
  if ('relname' in value) demandOwn((value as RangeVar).schemaname);
  for (const [field, child] of Object.entries(value)) {
    if (typeof child === 'object' && field !== 'TableLikeClause') demandOnlyOwnTables(child);
  }
}
