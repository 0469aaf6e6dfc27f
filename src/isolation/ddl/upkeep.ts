import type { LockStmt, VacuumStmt } from '@pgsql/types';
import { required, unwrapAll } from '../../sql/ast.js';
import { qualifyTable, resolveTable } from '../names/relations.js';
import { TEMPORARY_SCHEMA } from '../names/temporary.js';
import type { Command } from '../plan.js';
import { type Place, positionOf } from '../query/place.js';
import { forbid } from '../refused.js';
import { alterRelation, isOwn } from './own-names.js';

/** Autovacuum cannot reach temporary tables, so their users analyse them. So do migrations, after a backfill. */
export function planAnalyze({ is_vacuumcmd: vacuums, rels }: VacuumStmt, place: Place): Command {
  if (vacuums || !rels) {
    forbid('statement', 'permission denied to administer the database', { detail: 'It would affect every tenant.' });
  }
  for (const { relation } of unwrapAll(rels, 'VacuumRelation')) {
    const { schema } = alterRelation(required(relation), place);
    if (schema !== TEMPORARY_SCHEMA && place.draft.scope.rules.hardened) place.draft.asOwner = true;
  }
  return 'ddl';
}

/** A lock on a view would spread to the tables beneath it. */
export function planLock({ relations }: LockStmt, place: Place): Command {
  for (const table of unwrapAll(relations, 'RangeVar')) {
    const relation = resolveTable(table, place);
    if (!isOwn(relation, place.draft.scope) || (relation.kind !== 'table' && relation.kind !== 'partitioned')) {
      forbid('statement', 'permission denied to lock a table', {
        detail: 'It would hold up other tenants.',
        hint: 'Lock rows, with SELECT … FOR UPDATE.',
        position: positionOf(table, place),
      });
    }
    qualifyTable(table, relation, place);
  }
  return 'ddl';
}
