import type { Node } from '@pgsql/types';
import { kindOf, unwrap } from '../../sql/ast.js';
import { type Effect, EXECUTED_STATEMENT } from '../plan.js';
import type { Scope } from '../scope.js';
import { verifyCopy } from './copy.js';
import { verifyDefinition } from './definitions.js';
import { demand } from './requirements.js';
import type { Evidence } from './row-conditions.js';
import { verifySet } from './settings.js';

const PLAIN = ['VariableShowStmt', 'ConstraintsSetStmt', 'FetchStmt', 'ClosePortalStmt'];

/** Checks the outside of a statement that is not a query, and returns the parts that are left to prove as queries are. */
export function partsToProve(
  statement: Node | undefined,
  scope: Scope,
  evidence: Evidence,
  effects: readonly Effect[],
): object[] {
  const inside = (node: Node | undefined) => partsToProve(node, scope, evidence, effects);
  if (!statement || isSessionCommand(statement, effects, scope)) return [];
  const { name = EXECUTED_STATEMENT } = unwrap(statement, 'PrepareStmt') ?? unwrap(statement, 'ExecuteStmt') ?? {};
  demand(name === EXECUTED_STATEMENT, "it names a prepared statement that could be another client's");
  if ('ExplainStmt' in statement) return inside(statement.ExplainStmt.query);
  if ('DeclareCursorStmt' in statement) return inside(statement.DeclareCursorStmt.query);
  if ('PrepareStmt' in statement) return inside(statement.PrepareStmt.query);
  if ('ExecuteStmt' in statement) return statement.ExecuteStmt.params ?? [];
  if ('CallStmt' in statement) return statement.CallStmt.funccall?.args ?? [];
  if ('CopyStmt' in statement)
    return verifyCopy(statement.CopyStmt, scope, evidence).filter((part) => part !== undefined);
  return verifyDefinition(statement, scope, inside) ?? [statement];
}

/** Checks a statement that names no table, and tells whether this is one. */
function isSessionCommand(statement: Node, effects: readonly Effect[], scope: Scope): boolean {
  if ('VariableSetStmt' in statement) verifySet(statement.VariableSetStmt, effects, scope);
  else if ('TransactionStmt' in statement) {
    demand(!statement.TransactionStmt.kind?.includes('PREPARE'), 'it holds a two-phase commit');
  } else if ('DiscardStmt' in statement) {
    const { target } = statement.DiscardStmt;
    demand(target === 'DISCARD_TEMP' || target === 'DISCARD_SEQUENCES', 'it discards what clients share');
  } else return PLAIN.includes(kindOf(statement) ?? '');
  return true;
}
