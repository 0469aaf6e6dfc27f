import type { InsertStmt, Node, RangeVar } from '@pgsql/types';
import { itemsOf, kindOf, type NodeKind, required, stringsOf, unwrap, unwrapAll } from '../../sql/ast.js';
import type { Scope } from '../scope.js';
import { hasOnly } from './forms.js';
import { grantOf } from './grants.js';
import { pathOf } from './references.js';
import { demand, relationNamed, requirementOf, stagedFor } from './requirements.js';

/** What DISCARD ALL is made of. */
const CLEARING: readonly (NodeKind | undefined)[] = ['ClosePortalStmt', 'DiscardStmt', 'VariableSetStmt'];

/** Whether a step is one that this statement can need. Each must then be proven as any statement is. */
export function isStepFor(main: Node, step: Node, scope: Scope): boolean {
  const staging = stagingTable(main, scope);
  const isStaging = (table: RangeVar | undefined) =>
    staging !== undefined && table?.schemaname === 'pg_temp' && table.relname === staging.relname;
  if ('CreateStmt' in step) return isStaging(step.CreateStmt.relation);
  if ('AlterTableStmt' in step) {
    // A table that is made LIKE another loses a hidden tenant column.
    const [altered, made] = [step.AlterTableStmt.relation, unwrap(main, 'CreateStmt')?.relation];
    return made ? made.schemaname === altered?.schemaname && made.relname === altered?.relname : isStaging(altered);
  }
  if ('DropStmt' in step) {
    const names = (step.DropStmt.objects ?? []).map((object) => stringsOf(itemsOf(object)));
    return names.every(([schemaname = '', relname = '']) => isStaging({ schemaname, relname }));
  }
  // Of the tables that one TRUNCATE names, the shared ones get a DELETE.
  if ('TruncateStmt' in step) return 'DeleteStmt' in main;
  if ('SelectStmt' in step && step.SelectStmt.withClause) {
    const writes = unwrapAll(step.SelectStmt.withClause.ctes, 'CommonTableExpr').map(({ ctequery }) => ctequery);
    return writes.every((write) => isStaging(sourceOf(unwrap(write, 'InsertStmt'))));
  }
  const isClearing = CLEARING.includes(kindOf(step)) || hasOnly(unwrap(step, 'SelectStmt'), 'targetList');
  return isClearing && 'VariableSetStmt' in main;
}

function stagingTable(main: Node, scope: Scope): RangeVar | undefined {
  const { relation, is_from: isFrom } = unwrap(main, 'CopyStmt') ?? {};
  return isFrom && relation && stagedFor(relation, scope) ? relation : undefined;
}

function sourceOf(insert: InsertStmt | undefined): RangeVar | undefined {
  const select = unwrap(insert?.selectStmt, 'SelectStmt');
  const isPlain = hasOnly(select, 'targetList', 'fromClause', 'sortClause') && select?.fromClause?.length === 1;
  return isPlain ? unwrap(select.fromClause?.[0], 'RangeVar') : undefined;
}

/** An INSERT with no check of its own may only pass on, column by column, the rows that the COPY has checked. */
export function verifyUnstaging(main: Node, insert: InsertStmt, scope: Scope): void {
  const { relation: table = {}, cols, selectStmt, override: _, ...more } = insert;
  const [staging, source] = [stagingTable(main, scope), sourceOf(insert)];
  const bound = staging && stagedFor(staging, scope);
  const isStaged = source?.schemaname === 'pg_temp' && source.relname === staging?.relname && !source.alias;
  const isBound = bound && table.schemaname === bound.schemaname && table.relname === bound.relname;
  demand(isStaged && isBound && Object.keys(more).length === 0, 'a step inserts rows that were not staged');

  const { where, hide } = grantOf(required(relationNamed(table, scope)), ['insert'], scope);
  const needed = requirementOf(table, false, scope);
  demand(where === undefined && needed !== 'linked' && needed !== 'global', 'a staged row is not checked');
  const tenantColumn = needed === 'own' ? undefined : needed.name;
  const columns = unwrapAll(cols, 'ResTarget').map(({ name = '' }) => name);
  const values = unwrapAll(unwrap(selectStmt, 'SelectStmt')?.targetList, 'ResTarget').map(({ val }) => pathOf(val));
  const isKept =
    values.length === columns.length && values.every((path, at) => path.length === 1 && path[0] === columns[at]);
  const hasId =
    tenantColumn === undefined || (columns.includes(tenantColumn) && insert.override !== 'OVERRIDING_USER_VALUE');
  demand(isKept && hasId, 'a staged row may not keep the tenant id');
  demand(!columns.some((name) => hide.includes(name) && name !== tenantColumn), 'a hidden column could be written');
}
