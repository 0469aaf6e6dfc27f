import type { FuncCall, Node, RangeVar } from '@pgsql/types';
import { kindOf, required, someNode, stringsOf, unwrap } from '../../sql/ast.js';
import { classifyBuiltin } from '../lists/builtins.js';
import { BEYOND_THE_ROLE, CATALOGS_OF_ONE_DATABASE, isOpenToOwnRole } from '../lists/own-role.js';
import type { Effect } from '../plan.js';
import { hasTenantId, isCopy, isOutsideRules, ownsDatabase, type Scope, serverPath } from '../scope.js';
import { verifyLockCall, verifyNotifyCall } from './prefixes.js';
import { demand, hasWrittenRule, relationNamed, ruleOf } from './requirements.js';
import { routinesNamed } from './routines.js';
import type { Evidence } from './row-conditions.js';
import { verifySetConfig } from './settings.js';

// Under a tenant's own role Postgres keeps the rows apart. What is left to prove is that the session will know what
// the statement does to it, and that a shared table or a catalog has its filter all the same.

/** Whether Postgres finds a relation by this name that no rule and no mask applies to, or finds none. */
export function isLeftToRole({ schemaname, relname = '' }: RangeVar, scope: Scope): boolean {
  if (schemaname === undefined && scope.temporary?.has(relname)) return true;
  const path = schemaname === undefined ? ['pg_catalog', ...serverPath(scope)] : [schemaname];
  const [relation] = path.flatMap((each) => relationNamed({ schemaname: each, relname }, scope) ?? []);
  if (!relation || isOutsideRules(relation, scope)) return true;
  if (relation.schema === 'information_schema') return false;
  if (relation.schema === 'pg_catalog') return ownsDatabase(scope) && CATALOGS_OF_ONE_DATABASE.has(relname);
  const isUnshared = ownsDatabase(scope) || isCopy(relation, scope);
  if (relation.kind === 'view' && !hasWrittenRule(relation, scope)) return isUnshared;
  const rule = ruleOf(relation, scope)?.kind;
  return !rule || (isUnshared && !hasTenantId(scope) && (rule === 'column' || rule === 'through'));
}

/** The session carries these out itself, so none may reach Postgres. */
const HELD_BY_THE_SESSION = ['ListenStmt', 'UnlistenStmt', 'NotifyStmt', 'DeallocateStmt'];

const RUN_AT_ONCE = `SelectStmt InsertStmt UpdateStmt DeleteStmt MergeStmt TruncateStmt CopyStmt CallStmt LockStmt
  ExplainStmt DeclareCursorStmt PrepareStmt ExecuteStmt TransactionStmt VariableSetStmt VariableShowStmt
  ConstraintsSetStmt FetchStmt ClosePortalStmt DiscardStmt`.split(/\s+/);

/** Whether it is DDL, a DO block or maintenance that the login may run. What those store runs later, unseen. */
export function isFreeDefinition(statement: Node, scope: Scope): boolean {
  const inner = unwrap(statement, 'ExplainStmt')?.query ?? statement;
  const kind = required(kindOf(inner));
  demand(!BEYOND_THE_ROLE.has(kind) && !HELD_BY_THE_SESSION.includes(kind), `it holds ${kind}`);
  return !!scope.ddl && !RUN_AT_ONCE.includes(kind) && unwrap(inner, 'CreateTableAsStmt')?.objtype !== 'OBJECT_TABLE';
}

export function verifyOwnRoleCalls(
  statement: Node,
  scope: Scope,
  evidence: Evidence,
  effects: readonly Effect[],
): void {
  const check = (call: FuncCall) => {
    const path = stringsOf(call.funcname);
    const name = path.at(-1) ?? '';
    const kind = classifyBuiltin(name);
    if (kind === 'harmless' || isOpenToOwnRole(name, kind, ownsDatabase(scope))) return;
    if (!routinesNamed(path, call.args?.length ?? 0, scope).some(({ builtIn }) => builtIn)) return;
    if (name === 'set_config') verifySetConfig(call, effects, scope);
    else if (name === 'pg_notify') verifyNotifyCall(call, evidence);
    else if (kind === 'process') demand(name === 'pg_backend_pid', `it could call ${name}`);
    else if (kind === 'advisory-lock') verifyLockCall(call, evidence);
    else demand(kind && kind !== 'forbidden', `it could call ${name}`);
  };
  someNode(statement, (node) => {
    if ('FuncCall' in node) check(node.FuncCall);
    return false;
  });
}
