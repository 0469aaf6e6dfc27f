import type { Node } from '@pgsql/types';
import { kindOf } from '../../sql/ast.js';
import type { Scope } from '../scope.js';
import { verifyCopy } from './copy.js';
import { verifyDefinition } from './definitions.js';
import type { Evidence } from './row-conditions.js';

const WITHOUT_TABLES = [
  'TransactionStmt',
  'VariableSetStmt',
  'VariableShowStmt',
  'ConstraintsSetStmt',
  'FetchStmt',
  'ClosePortalStmt',
  'DiscardStmt',
  'DeallocateStmt',
];

/** Checks the outside of a statement that is not a query, and returns the parts that are left to prove as queries are. */
export function partsToProve(statement: Node | undefined, scope: Scope, evidence: Evidence): object[] {
  const inside = (node: Node | undefined) => partsToProve(node, scope, evidence);
  if (!statement || WITHOUT_TABLES.includes(kindOf(statement) ?? '')) return [];
  if ('ExplainStmt' in statement) return inside(statement.ExplainStmt.query);
  if ('DeclareCursorStmt' in statement) return inside(statement.DeclareCursorStmt.query);
  if ('PrepareStmt' in statement) return inside(statement.PrepareStmt.query);
  if ('ExecuteStmt' in statement) return statement.ExecuteStmt.params ?? [];
  if ('CallStmt' in statement) return statement.CallStmt.funccall?.args ?? [];
  if ('CopyStmt' in statement)
    return verifyCopy(statement.CopyStmt, scope, evidence).filter((part) => part !== undefined);
  return verifyDefinition(statement, scope, inside) ?? [statement];
}
