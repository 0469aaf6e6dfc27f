import type { AlterOwnerStmt, CommentStmt, DropStmt, Node, RenameStmt } from '@pgsql/types';
import { itemsOf, kindOf, type NodeKind, required, stringsOf, unwrap, unwrapAll } from '../../sql/ast.js';
import { Splicer } from '../../sql/splicer.js';
import { nameOf, requireDdl } from '../ddl/own-names.js';
import { intoOf } from '../ddl/tables.js';
import { Draft } from '../draft.js';
import { BEYOND_THE_ROLE, OBJECTS_BEYOND_THE_ROLE } from '../lists/own-role.js';
import { findUnderOwnRole } from '../names/relations.js';
import { displayName, isSystemSchema } from '../names/schemas.js';
import type { Command } from '../plan.js';
import { type Place, startOf } from '../query/place.js';
import { walk } from '../query/walk.js';
import { forbid, ThrownRefusal } from '../refused.js';
import { hasTenantId, ownsDatabase, type Scope } from '../scope.js';
import { isGuardedCall, isGuardedType } from './calls.js';
import { Parts } from './parts.js';
import { isConcealed, requireUnconcealed, respellAll, respellName } from './public-names.js';
import { isLeftToRole, isRuled } from './relations.js';

/** Plans a statement as for a tenant with no role of its own. */
type Usual = (statement: Node, place: Place) => Command;

/** They act on the session, which the proxy keeps for the client. */
const SESSION_STATEMENTS = `ClosePortalStmt DeallocateStmt DeclareCursorStmt DiscardStmt
  ExecuteStmt ExplainStmt FetchStmt ListenStmt NotifyStmt PrepareStmt TransactionStmt UnlistenStmt VariableSetStmt
  VariableShowStmt`.split(/\s+/);

/** The statements that define nothing, and so need no `ddl`. */
const COMMANDS: { readonly [Kind in NodeKind]?: Command } = {
  SelectStmt: 'select',
  InsertStmt: 'insert',
  UpdateStmt: 'update',
  DeleteStmt: 'delete',
  MergeStmt: 'merge',
  TruncateStmt: 'truncate',
  CopyStmt: 'copy',
  CallStmt: 'call',
  LockStmt: 'ddl',
  ConstraintsSetStmt: 'setting',
};

const WRITES = ['InsertStmt', 'MergeStmt', 'CopyStmt', 'CallStmt'];

/** Without `ddl`, the usual handlers allow these on temporary tables. */
const ON_TEMPORARY_TABLES =
  'AlterTableStmt CreateStmt CreateTableAsStmt DropStmt IndexStmt SelectStmt VacuumStmt'.split(' ');

/**
 * For a tenant whose own role holds it in. A statement goes as it was written, unless it acts on the session or reads
 * something that is shared. Functions change the tenant's objects unseen, so nothing here looks them up.
 */
export function planUnderOwnRole(statement: Node, place: Place, usual: Usual): Command {
  const kind = required(kindOf(statement));
  if (SESSION_STATEMENTS.includes(kind) || BEYOND_THE_ROLE.has(kind)) return usual(statement, place);
  const command = 'SelectStmt' in statement && intoOf(statement.SelectStmt) ? undefined : COMMANDS[kind];
  if (!command) return planDefinition(statement, place, usual);

  const copy = unwrap(statement, 'CopyStmt');
  if (copy && (copy.query || copy.filename !== undefined)) return usual(statement, place);
  if (passAsWritten(statement, place)) {
    if (copy?.is_from) place.draft.copyIn = { fillsTenant: false };
    return command;
  }
  const call = unwrap(statement, 'CallStmt')?.funccall;
  if (!call) return usual(statement, place);
  respellName(stringsOf(call.funcname), call.location, place);
  walk(call.args, place);
  return command;
}

/** False, with nothing done, if it uses a relation, a call or a cast that needs the usual rewrite. */
export function passAsWritten(statement: Node, place: Place): boolean {
  const { draft } = place;
  const { scope } = draft;
  const parts = new Parts(statement);
  const relations = parts.tables.map((table) => findUnderOwnRole(nameOf(table, place), scope));
  const isPlain =
    relations.every(isLeftToRole) &&
    !(scope.asPublic && parts.kinds.has('SVFOP_CURRENT_SCHEMA')) &&
    !parts.calls.some((call) => isGuardedCall(call, scope)) &&
    !parts.types.some((type) => isGuardedType(type, scope));
  if (!isPlain) return false;
  respellAll(statement, parts, place);
  for (const relation of relations) draft.tables.add(displayName(relation));
  draft.parameters = Math.max(draft.parameters, parts.parameters);
  draft.freezesTime ||= parts.freezesTime;
  draft.drawsSequences ||= parts.calls.length > 0 || WRITES.some((kind) => parts.kinds.has(kind));
  draft.readsSequences ||= parts.names.has('lastval') || parts.names.has('currval');
  return true;
}

function planDefinition(statement: Node, place: Place, usual: Usual): Command {
  const { draft } = place;
  const { scope } = draft;
  const kind = required(kindOf(statement));
  if (isAboutTenancy(statement, scope) || (!scope.ddl && ON_TEMPORARY_TABLES.includes(kind))) {
    return usual(statement, place);
  }
  requireDdl(scope);
  const { objtype, objectType, renameType = '' } = fieldsOf(statement);
  if (OBJECTS_BEYOND_THE_ROLE.has(objtype ?? objectType ?? renameType)) {
    forbid('statement', 'permission denied to change a role, a database or a tablespace', {
      detail: "The proxy manages the tenant's role and its database.",
    });
  }

  const parts = new Parts(statement);
  const { query, objtype: made } = unwrap(statement, 'CreateTableAsStmt') ?? {};
  if (query && 'ExecuteStmt' in query) usual(query, place);
  if (kind === 'SelectStmt' || made === 'OBJECT_TABLE') {
    if (!passAsWritten(statement, place)) return usual(statement, place);
  } else {
    for (const table of parts.tables) {
      const written = nameOf(table, place);
      requireUnconcealed(written.schema, written.position, scope);
      draft.tables.add(displayName(findUnderOwnRole(written, scope)));
    }
    for (const schema of schemasOfObjects(statement)) requireUnconcealed(schema, undefined, scope);
    respellAll(statement, parts, place);
  }
  if (bearsOnRules(statement, parts, scope)) noteDefinitions(statement, place, usual);
  return 'ddl';
}

/** A schema tenant has one schema, and shares its extensions. The names of tenants' schemas are no one's to take. */
function isAboutTenancy(statement: Node, scope: Scope): boolean {
  const { removeType, objects } = unwrap(statement, 'DropStmt') ?? {};
  const { renameType, subname, newname } = unwrap(statement, 'RenameStmt') ?? {};
  let schemas: (string | undefined)[];
  if ('CreateSchemaStmt' in statement) schemas = [statement.CreateSchemaStmt.schemaname];
  else if (removeType === 'OBJECT_SCHEMA') schemas = stringsOf(objects);
  else if (renameType === 'OBJECT_SCHEMA') schemas = [subname, newname];
  else return 'CreateExtensionStmt' in statement && !ownsDatabase(scope);
  return !ownsDatabase(scope) || schemas.some((schema) => isConcealed(schema, scope));
}

/** For the statements that take any kind of object. */
const fieldsOf = (statement: Node) =>
  Object.values(statement)[0] as CommentStmt & DropStmt & RenameStmt & AlterOwnerStmt;

/** The last name of these is a part of the table that the others name. */
const TABLE_PARTS = ['COLUMN', 'POLICY', 'RULE', 'TABCONSTRAINT', 'TRIGGER'].map((kind) => `OBJECT_${kind}`);

/** For the statements that name an object by a bare list of words. */
function schemasOfObjects(statement: Node): (string | undefined)[] {
  const { object, objects = [object], removeType, objtype = removeType } = fieldsOf(statement);
  const at = TABLE_PARTS.includes(objtype ?? '') ? -3 : -2;
  return objects.map((each) => unwrap(itemsOf(each).at(at), 'String')?.sval);
}

/** Whether it could change which names need the usual rewrite, as by making a namesake of a shared table. */
function bearsOnRules(statement: Node, { names }: Parts, scope: Scope): boolean {
  if ('DoStmt' in statement || changesRowSecurity(statement)) return hasTenantId(scope);
  const shared = [...scope.catalog.schemas.keys()].filter((schema) => !isSystemSchema(schema));
  const hasRule = (name: string) =>
    shared.some((schema) => isRuled(scope.catalog.schemas.get(schema)?.relations.get(name), scope));
  const getsRule = (name: string) =>
    ownsDatabase(scope) && hasTenantId(scope) && (name === scope.rules.tenantColumn || scope.rules.tables.has(name));
  return [...names].some((name) => hasRule(name) || getsRule(name));
}

/** A dump depends on it. */
const changesRowSecurity = (statement: Node): boolean =>
  unwrapAll(unwrap(statement, 'AlterTableStmt')?.cmds, 'AlterTableCmd').some(({ subtype }) =>
    subtype?.endsWith('RowSecurity'),
  );

/** The usual handlers know what most DDL defines. Their edits are thrown away. */
function noteDefinitions(statement: Node, { draft, text }: Place, usual: Usual): void {
  const trial = new Draft(draft.scope);
  try {
    usual(statement, startOf(trial, new Splicer(text.source)));
  } catch (error) {
    if (!(error instanceof ThrownRefusal)) throw error;
  }
  const kept = trial.effects.filter(({ kind }) => ['define', 'create-temporary', 'drop-temporary'].includes(kind));
  draft.effects.push(...kept, { kind: 'define', entries: [] });
}
