import type { Node, RangeVar } from '@pgsql/types';
import { someNode, unwrap, unwrapAll } from '../../sql/ast.js';
import type { Scope } from '../scope.js';
import { hasOnly } from './forms.js';
import { demand } from './requirements.js';
import { schemaNamed } from './routines.js';

/**
 * Postgres only parses this statement, but it must be harmless even if run. So it has no result, no query reads a WITH
 * query, and a write meets no row. Parsing takes locks, so its tables must be within the tenant's reach.
 */
export function verifyAssumptions(statement: Node, scope: Scope): void {
  const select = unwrap(statement, 'SelectStmt');
  demand(hasOnly(select, 'withClause'), 'its assumptions have a result');
  const demandInReach = ({ schemaname = '', relname = '' }: RangeVar) =>
    demand(schemaNamed(schemaname, scope)?.relations.has(relname), `its assumptions name "${relname}"`);
  for (const { ctequery } of unwrapAll(select?.withClause?.ctes, 'CommonTableExpr')) {
    const { relation, whereClause, ...more } = unwrap(ctequery, 'DeleteStmt') ?? {};
    const condition = unwrap(whereClause, 'A_Const')?.boolval;
    const meetsNoRow = condition && !condition.boolval && Object.keys(more).length === 0;
    demand(unwrap(ctequery, 'SelectStmt') || meetsNoRow, 'its assumptions could write');
    if (relation) demandInReach(relation);
    someNode(ctequery, (node) => {
      if ('RangeVar' in node) demandInReach(node.RangeVar);
      return false;
    });
  }
}
