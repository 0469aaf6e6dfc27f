import type { CopyStmt, Node } from '@pgsql/types';
import { required, stringsOf } from '../../sql/ast.js';
import { ownRoleOf, type Scope } from '../scope.js';
import { checkedTest, Forms } from './forms.js';
import { grantOf } from './grants.js';
import { isLeftToRole } from './own-role.js';
import { demand, relationNamed, requirementOf, stagedFor } from './requirements.js';
import type { Evidence } from './row-conditions.js';

/** Checks what is particular to COPY, and returns the parts that are left to prove as any query is. */
export function verifyCopy(copy: CopyStmt, scope: Scope, evidence: Evidence): (Node | undefined)[] {
  demand(copy.filename === undefined && !copy.is_program, 'it copies a file or a program');
  if (copy.query) return [copy.query];

  const table = required(copy.relation);
  const staged = stagedFor(table, scope);
  if (!staged && ownRoleOf(scope) && isLeftToRole(table, scope)) return [copy.whereClause];
  const needed = requirementOf(staged ?? table, false, scope);
  const relation = relationNamed(staged ?? table, scope);
  if (!relation) return [copy.whereClause];
  const { where, hide } = grantOf(relation, [copy.is_from ? 'insert' : 'select'], scope);
  const isWhole = needed === 'own' && where === undefined && hide.length === 0;
  demand(copy.is_from || isWhole, `"${table.relname}" is copied out without its filter`);
  demand(needed !== 'global', `"${table.relname}" is not writable`);
  demand(staged || (needed !== 'linked' && where === undefined), 'a copied row is not staged');
  const columns = copy.attlist ? stringsOf(copy.attlist) : hide;
  const filled = typeof needed === 'string' ? undefined : needed;
  demand(!columns.some((name) => hide.includes(name) && name !== filled?.name), 'a hidden column could be written');
  if (!filled) return [copy.whereClause];

  demand(filled.generated !== 'expression', 'the tenant column is generated');
  demand(new Forms(filled, evidence).filters(checkedTest(copy.whereClause), table), 'a copied row is not checked');
  return [copy.whereClause];
}
