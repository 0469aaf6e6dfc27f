import type { DefElem, IntoClause, Node, RangeVar, SelectStmt } from '@pgsql/types';
import { itemsOf, kindOf, stringsOf, unwrapAll } from '../../sql/ast.js';
import { ownRoleOf, type Scope } from '../scope.js';
import { demand, isTenantsSchema, relationNamed, requirementOf } from './requirements.js';

const DEFINITIONS = `CreateStmt AlterTableStmt RenameStmt IndexStmt VacuumStmt LockStmt CreateSeqStmt AlterSeqStmt
  CreateEnumStmt AlterEnumStmt CreateDomainStmt AlterDomainStmt CompositeTypeStmt CreateTrigStmt RefreshMatViewStmt
  DropStmt CommentStmt CreateSchemaStmt`.split(/\s+/);

/** The lock that any read takes. */
const ACCESS_SHARE = 1;

/** The last name of these is a part of the object that the others name. */
const PARTS = ['OBJECT_COLUMN', 'OBJECT_TRIGGER', 'OBJECT_TABCONSTRAINT', 'OBJECT_DOMCONSTRAINT'];
const WHOLES = ['TABLE', 'INDEX', 'SEQUENCE', 'VIEW', 'MATVIEW', 'TYPE', 'DOMAIN'].map((kind) => `OBJECT_${kind}`);

/** Ways to hand an object over, or to move it. */
const NEVER = ['newowner', 'authrole', 'schemaElts'];

/** The query that a view would store, if the statement makes one. */
export function storedQuery(statement: Node): Node | undefined {
  if ('ViewStmt' in statement) return statement.ViewStmt.query;
  const isStored = 'CreateTableAsStmt' in statement && statement.CreateTableAsStmt.objtype !== 'OBJECT_TABLE';
  return isStored ? statement.CreateTableAsStmt.query : undefined;
}

/** For DDL, which may touch only what is the client's own. Undefined for any other statement. */
export function verifyDefinition(
  statement: Node,
  scope: Scope,
  inside: (query: Node | undefined) => object[],
): object[] | undefined {
  const mayChange = (scope.ddl && scope.role === undefined) || 'LockStmt' in statement;
  const demandOwn = (schema: string | undefined) =>
    demand(
      schema === 'pg_temp' ||
        (mayChange && ownRoleOf(scope)) ||
        (mayChange && schema !== undefined && isTenantsSchema(schema, scope)),
      'it defines something that is shared',
    );
  const demandInto = (into: IntoClause | undefined) => demandOwn(into?.rel?.schemaname);

  if ('LockStmt' in statement && statement.LockStmt.mode === ACCESS_SHARE) {
    for (const table of unwrapAll(statement.LockStmt.relations, 'RangeVar')) {
      const kind = relationNamed(table, scope)?.kind;
      if (table.inh || (kind !== 'table' && kind !== 'partitioned')) demandOwn(table.schemaname);
      else requirementOf(table, false, scope);
    }
    return [];
  }
  if (DEFINITIONS.includes(kindOf(statement) ?? '')) {
    for (const schema of schemasNamed(statement)) demandOwn(schema);
    visitTables(statement, scope, demandOwn);
    return [];
  }
  if ('ViewStmt' in statement) {
    demandOwn(statement.ViewStmt.view?.schemaname);
    return inside(statement.ViewStmt.query);
  }
  if ('CreateTableAsStmt' in statement) {
    demandInto(statement.CreateTableAsStmt.into);
    return inside(statement.CreateTableAsStmt.query);
  }
  if (!('SelectStmt' in statement)) return undefined;
  let first: SelectStmt = statement.SelectStmt;
  while (first.larg) first = first.larg;
  if (first.intoClause) demandInto(first.intoClause);
  // The tree is the verifier's own copy.
  delete first.intoClause;
  return undefined;
}

function wordsOf(node: Node | undefined): string[] {
  if (node && 'String' in node) return [node.String.sval ?? ''];
  return node && 'TypeName' in node ? stringsOf(node.TypeName.names) : itemsOf(node).flatMap(wordsOf);
}

function schemaOf(kind: string | undefined, object: Node | undefined): string | undefined {
  if (kind === 'OBJECT_SCHEMA') return wordsOf(object)[0];
  if (PARTS.includes(kind ?? '')) return wordsOf(object).at(-3);
  return WHOLES.includes(kind ?? '') ? wordsOf(object).at(-2) : undefined;
}

/** The schemas of the objects that it names by a list of words. */
function schemasNamed(statement: Node): (string | undefined)[] {
  const of = (names: readonly Node[] | undefined) => [stringsOf(names).at(-2)];
  if ('CreateEnumStmt' in statement) return of(statement.CreateEnumStmt.typeName);
  if ('AlterEnumStmt' in statement) return of(statement.AlterEnumStmt.typeName);
  if ('CreateDomainStmt' in statement) return of(statement.CreateDomainStmt.domainname);
  if ('AlterDomainStmt' in statement) return of(statement.AlterDomainStmt.typeName);
  if ('CreateSchemaStmt' in statement) return [statement.CreateSchemaStmt.schemaname];
  if ('CommentStmt' in statement) return [schemaOf(statement.CommentStmt.objtype, statement.CommentStmt.object)];
  if ('RenameStmt' in statement && !statement.RenameStmt.relation) return of(itemsOf(statement.RenameStmt.object));
  if ('VacuumStmt' in statement) {
    demand(unwrapAll(statement.VacuumStmt.rels, 'VacuumRelation').length > 0, 'it names no table');
  }
  if (!('DropStmt' in statement)) return [];
  const { objects = [], removeType } = statement.DropStmt;
  return objects.map((object) => schemaOf(removeType, object));
}

/** LIKE copies a table's structure and none of its rows. A foreign key may point at a global table. */
function visitTables(value: object, scope: Scope, demandOwn: (schema: string | undefined) => void): void {
  if ('relname' in value) demandOwn((value as RangeVar).schemaname);
  const { defname, arg } = value as DefElem;
  if (defname === 'sequence_name') demandOwn(wordsOf(arg).at(-2));
  if (defname === 'owned_by' && wordsOf(arg).length > 1) demandOwn(wordsOf(arg).at(-3));
  for (const [field, child] of Object.entries(value)) {
    demand(!NEVER.includes(field), `it holds ${field}`);
    if (typeof child !== 'object' || field === 'TableLikeClause') continue;
    const isShared = field === 'pktable' && relationNamed(child, scope) && !isTenantsSchema(child.schemaname, scope);
    if (isShared)
      demand(
        requirementOf(child, true, { ...scope, writer: undefined }) === 'global',
        'a key points at a shared table',
      );
    else visitTables(child, scope, demandOwn);
  }
}
