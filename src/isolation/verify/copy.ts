import type { CopyStmt, Node, RangeVar } from '@pgsql/types';
import { required, stringsOf, unwrap } from '../../sql/ast.js';
import { FOREIGN_ROW_MARKER } from '../foreign-row.js';
import type { Scope } from '../scope.js';
import { Forms } from './forms.js';
import { demand, requirementOf } from './requirements.js';

/** Checks what is particular to COPY, and returns the parts that are left to prove as any query is. */
export function verifyCopy(copy: CopyStmt, scope: Scope, tenantHoles: ReadonlySet<number>): (Node | undefined)[] {
  demand(copy.filename === undefined && !copy.is_program, 'it copies a file or a program');
  if (copy.query) return [copy.query];

  const table = required(copy.relation);
  const needed = requirementOf(stagedFor(table, scope) ?? table, false, scope);
  if (needed === 'own') return [copy.whereClause];
  demand(copy.is_from, `"${table.relname}" is copied out without its filter`);
  demand(needed !== 'global', `"${table.relname}" is not writable`);
  demand(needed.generated !== 'expression', 'the tenant column is generated');

  const { arg, args = [], defresult } = unwrap(copy.whereClause, 'CaseExpr') ?? {};
  const test = args.length === 1 && !arg ? unwrap(args[0], 'CaseWhen')?.expr : undefined;
  demand(new Forms(needed, tenantHoles).filters(test, table) && fails(defresult), 'a copied row is not checked');
  return [copy.whereClause];
}

/** The table that a staging table's rows are bound for. */
function stagedFor({ schemaname, relname }: RangeVar, { catalog, rules }: Scope): RangeVar | undefined {
  if (schemaname !== 'pg_temp' || !rules.hardened) return undefined;
  const relations = [...catalog.schemas.values()].flatMap((schema) => [...schema.relations.values()]);
  const target = relations.find(({ oid }) => relname === `partywall_copy_${oid}`);
  return target && { schemaname: target.schema, relname: target.name };
}

function fails(node: Node | undefined): boolean {
  const { funcname, args = [] } = unwrap(unwrap(node, 'TypeCast')?.arg, 'FuncCall') ?? {};
  const [schema, name] = stringsOf(funcname);
  const setting = args.length === 1 ? unwrap(args[0], 'A_Const')?.sval?.sval : undefined;
  return schema === 'pg_catalog' && name === 'current_setting' && setting === FOREIGN_ROW_MARKER;
}
