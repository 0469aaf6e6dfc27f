import type { LockStmt, VacuumStmt } from '@pgsql/types';
import { required, unwrapAll } from '../../sql/ast.js';
import { relationNameSpan } from '../../sql/extents.js';
import { spanOf } from '../../sql/tokens.js';
import { guardFor } from '../guards/guard.js';
import { qualifyTable, resolveTable } from '../names/relations.js';
import { TEMPORARY_SCHEMA } from '../names/temporary.js';
import type { Command } from '../plan.js';
import { type Place, positionOf } from '../query/place.js';
import { forbid } from '../refused.js';
import { requireAction } from '../roles/grants.js';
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

export const ACCESS_SHARE = 1;

/** A lock on a view would spread to the tables beneath it. A shared table gets only the lock that reading it takes. */
export function planLock({ relations, mode }: LockStmt, place: Place): Command {
  const { scope } = place.draft;
  for (const table of unwrapAll(relations, 'RangeVar')) {
    const relation = resolveTable(table, place);
    const position = positionOf(table, place);
    const isShared = !isOwn(relation, scope);
    if ((isShared && mode !== ACCESS_SHARE) || (relation.kind !== 'table' && relation.kind !== 'partitioned')) {
      forbid('statement', 'permission denied to lock a table', {
        detail: 'It would hold up other tenants.',
        hint: 'Lock rows, with SELECT … FOR UPDATE.',
        position,
      });
    }
    qualifyTable(table, relation, place);
    if (!isShared) continue;
    guardFor(relation, { writes: false, withDescendants: false, position }, scope);
    requireAction(relation, 'select', position, scope);
    // Its children may be closed to the tenant.
    if (!table.inh) continue;
    const { text } = place;
    const name = relationNameSpan(text.tokens, table);
    text.prepend(name, 'ONLY ');
    if (text.tokens.is(name.last + 1, '*')) text.replace(spanOf(name.last + 1), '');
  }
  return 'ddl';
}
