import type { AlterEnumStmt, AlterTableStmt, IndexStmt, Node, RangeVar } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import { required, stringsOf, unwrap, unwrapAll } from '../../sql/ast.js';
import { isOwn, nameOf } from '../ddl/own-names.js';
import { seenColumns } from '../guards/seen-columns.js';
import { ruleFor } from '../guards/table-rules.js';
import { findRelation, noteRelation } from '../names/relations.js';
import { isSystemSchema, ownsSchema, visibleSchema } from '../names/schemas.js';
import { TEMPORARY_SCHEMA } from '../names/temporary.js';
import { findType } from '../names/types.js';
import type { Command, Notice } from '../plan.js';
import type { Place } from '../query/place.js';
import { ThrownRefusal } from '../refused.js';
import { allSchemas, hasOwnObjects, ownRoleOf, ownSchemaOf, ownsDatabase, type Scope, tenantSchema } from '../scope.js';
import { planStatement } from './handlers.js';
import { answerInProxy } from './stand-in.js';

/** With no notices, there is something to do, or the login may do it for itself. */
type Skipped = readonly [tag: string, notices: readonly Notice[] | undefined];

/**
 * Apps make sure of their tables as they start. Where all that a statement asks for is there, the proxy answers as
 * Postgres would. The statement is not sent, so it can do nothing even if its object has just gone.
 */
export function planUnlessDone(statement: Node, place: Place): Command {
  const [tag, notices] = skipped(statement, place) ?? [];
  if (tag && notices) {
    answerInProxy(tag, place);
    place.draft.notices = notices;
    return 'ddl';
  }
  try {
    return planStatement(statement, place);
  } catch (error) {
    // The object may be newer than the catalog.
    throw tag && error instanceof ThrownRefusal ? new ThrownRefusal({ ...error.refusal, unknownName: true }) : error;
  }
}

function skipped(statement: Node, place: Place): Skipped | undefined {
  const { scope } = place.draft;
  if ('AlterTableStmt' in statement) return skippedColumns(statement.AlterTableStmt, place);
  if ('AlterEnumStmt' in statement) return skippedLabel(statement.AlterEnumStmt, scope);
  if (!Object.values(statement).some((fields) => 'if_not_exists' in fields)) return undefined;
  if ('CreateStmt' in statement) return ['CREATE TABLE', skippedRelation(statement.CreateStmt.relation, place)];
  if ('CreateSeqStmt' in statement)
    return ['CREATE SEQUENCE', skippedRelation(statement.CreateSeqStmt.sequence, place)];
  if ('IndexStmt' in statement) return ['CREATE INDEX', skippedIndex(statement.IndexStmt, place)];
  if ('CreateTableAsStmt' in statement) {
    const { into, objtype } = statement.CreateTableAsStmt;
    const tag = objtype === 'OBJECT_MATVIEW' ? 'CREATE MATERIALIZED VIEW' : 'CREATE TABLE AS';
    return [tag, skippedRelation(into?.rel, place)];
  }
  if ('CreateSchemaStmt' in statement) {
    const { schemaname: name = '' } = statement.CreateSchemaStmt;
    return ['CREATE SCHEMA', hasSchema(name, scope) ? [exists('42P06', `schema "${name}"`)] : undefined];
  }
  const name = unwrap(statement, 'CreateExtensionStmt')?.extname;
  if (name === undefined) return undefined;
  return ['CREATE EXTENSION', hasExtension(name, scope) ? [exists('42710', `extension "${name}"`)] : undefined];
}

const exists = (code: string, object: string): Notice => ({ code, message: `${object} already exists, skipping` });

const mayDefine = (scope: Scope) => scope.ddl === true && scope.role === undefined && hasOwnObjects(scope);

/** A relation that the tenant knows of, and that the login cannot change. */
function fixedRelation(table: RangeVar | undefined, place: Place): Relation | undefined {
  const { scope } = place.draft;
  const found = findRelation(nameOf(required(table), place), scope);
  if (!found || found.schema === TEMPORARY_SCHEMA || isSystemSchema(found.schema)) return undefined;
  return (mayDefine(scope) && isOwn(found, scope)) || ruleFor(found, scope)?.kind === 'hidden' ? undefined : found;
}

function skippedRelation(table: RangeVar | undefined, place: Place): Notice[] | undefined {
  const { scope } = place.draft;
  const found = table?.relpersistence === 't' ? undefined : fixedRelation(table, place);
  if (!found) return undefined;
  // Postgres looks only where it would create it, and a schema tenant creates `public.x` in its own schema.
  const first = scope.searchPath.find((schema) => visibleSchema(schema, scope));
  const isHome = table?.schemaname !== undefined || found.schema === first || ownsSchema(found.schema, scope);
  const getsOwnCopy = mayDefine(scope) && tenantSchema(scope) && (table?.schemaname ?? 'public') === 'public';
  if (!isHome || getsOwnCopy) return undefined;
  noteRelation(found, place.draft);
  return [exists('42P07', `relation "${found.name}"`)];
}

function skippedIndex({ relation, idxname }: IndexStmt, place: Place): Notice[] | undefined {
  const table = fixedRelation(relation, place);
  const index = table?.indexes?.find(({ name }) => name === idxname);
  if (!table || !index) return undefined;
  noteRelation(table, place.draft);
  place.draft.arbiters.add(index);
  return [exists('42P07', `relation "${idxname}"`)];
}

function skippedColumns({ relation, cmds, objtype }: AlterTableStmt, place: Place): Skipped | undefined {
  const { draft } = place;
  const changes = unwrapAll(cmds, 'AlterTableCmd');
  const onlyAdds = changes.every(({ subtype, missing_ok }) => subtype === 'AT_AddColumn' && missing_ok);
  if (objtype !== 'OBJECT_TABLE' || !onlyAdds) return undefined;
  const names = changes.map(({ def }) => required(unwrap(def, 'ColumnDef')?.colname));
  const table = fixedRelation(relation, place);
  const has = (name: string) => table && seenColumns(table, draft.scope).some((column) => column.name === name);
  if (!table || !names.every(has)) return ['ALTER TABLE', undefined];
  noteRelation(table, draft);
  for (const name of names) draft.named.add(name);
  return ['ALTER TABLE', names.map((name) => exists('42701', `column "${name}" of relation "${table.name}"`))];
}

function skippedLabel({ typeName, newVal = '', skipIfNewValExists }: AlterEnumStmt, scope: Scope): Skipped | undefined {
  if (!skipIfNewValExists) return undefined;
  const [name = '', schema] = stringsOf(typeName).reverse();
  const type = findType({ schema, name, position: undefined }, scope);
  const isThere = type?.labels?.includes(newVal) && !(mayDefine(scope) && ownsSchema(type.schema, scope));
  return ['ALTER TYPE', isThere ? [exists('42710', `enum label "${newVal}"`)] : undefined];
}

function hasSchema(name: string, scope: Scope): boolean {
  if (ownsDatabase(scope) && mayDefine(scope)) return false;
  if (name === ownSchemaOf(scope)) return ownRoleOf(scope) !== undefined || !!tenantSchema(scope)?.relations.size;
  return (name === 'public' && tenantSchema(scope) !== undefined) || visibleSchema(name, scope) !== undefined;
}

function hasExtension(name: string, scope: Scope): boolean {
  if (ownsDatabase(scope) && ownRoleOf(scope) && mayDefine(scope)) return false;
  const members = allSchemas(scope).flatMap(({ routines, relations }) =>
    [...routines.values(), ...relations.values()].flat(),
  );
  return name === 'plpgsql' || members.some(({ extension }) => extension === name);
}
