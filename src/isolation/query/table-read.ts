import type { RangeTableSample, RangeVar } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import { required, stringsOf } from '../../sql/ast.js';
import { quoteIdentifier } from '../../sql/quote.js';
import { allOf, type Sql, sql } from '../../sql/splicer.js';
import type { Draft } from '../draft.js';
import { checkSampleMethod } from '../functions/calls.js';
import { confineColumns } from '../functions/identifier-sources.js';
import { type Guard, guardFor, refuseAcrossTenants, runAsOwner } from '../guards/guard.js';
import { parentFilter } from '../guards/parent-filter.js';
import { qualifierOf, rowOf } from '../guards/row.js';
import { isExpanded } from '../guards/table-rules.js';
import { isTenantId, type TenantColumn } from '../guards/tenant-column.js';
import { qualifyTable, resolveTable } from '../names/relations.js';
import { displayName, isSystemSchema } from '../names/schemas.js';
import { forbid, unsupported } from '../refused.js';
import { requireAction } from '../roles/grants.js';
import { roleFilter } from '../roles/role-filter.js';
import { dumpedSequence } from '../system/dump-sequences.js';
import { readSystemRelation } from '../system/system-read.js';
import { Unseen } from '../unseen/unseen.js';
import { resolveInView } from '../views/definition.js';
import { expandView } from '../views/expand.js';
import { findCte } from './ctes.js';
import { guardInPlace, innerTable, noteUnseenCode } from './guarded-table.js';
import { relationColumns, renamed } from './output-columns.js';
import { type FromItem, type Lock, type Place, positionOf } from './place.js';
import { walk } from './walk.js';

/** A name in FROM: a CTE, or a relation, which gets its guard. */
export function visitTable(table: RangeVar, sample: RangeTableSample | undefined, place: Place): FromItem {
  const { draft } = place;
  const name = required(table.alias?.aliasname ?? table.relname);
  if (sample) {
    checkSampleMethod(sample, place);
    // These are not lateral.
    const outside = { ...place, level: place.level?.only() };
    walk(sample.args, outside);
    walk(sample.repeatable, outside);
  }
  const cte = findCte(table, place);
  if (cte) return { name, columns: renamed(cte.columns, table.alias?.colnames), origins: cte.origins };

  const relation = place.views ? resolveInView(table, place) : resolveTable(table, place);
  if (isSystemSchema(relation.schema)) return readSystemRelation(table, sample, relation, place);
  confineColumns(table, relation, place);
  const standIn = sample ? undefined : dumpedSequence(relation, draft.scope);
  if (standIn) return expandView(table, standIn, place);
  if (isExpanded(relation, draft.scope)) {
    if (!sample) return expandView(table, relation, place);
    unsupported('TABLESAMPLE clause can only be applied to tables and materialized views', {
      position: positionOf(table, place),
    });
  }
  return readTable(table, sample, relation, place);
}

function readTable(table: RangeVar, sample: RangeTableSample | undefined, relation: Relation, place: Place): FromItem {
  const { draft } = place;
  const { scope } = draft;
  const position = positionOf(table, place);
  const guard = guardFor(relation, { writes: false, withDescendants: table.inh === true, position }, scope);
  const { where, hide: hidden } = requireAction(relation, 'select', position, scope);
  if (guard.kind === 'open' && guard.isPrivileged && !guard.writable) runAsOwner(draft);
  if (table.alias?.colnames) draft.reach.usesWholeRows = true;
  if (relation.kind === 'view' || relation.kind === 'foreign' || relation.hasOtherPolicies) draft.mayAct = true;
  qualifyTable(table, relation, place);

  let isLocked = false;
  const lock: Lock = (isExclusive) => {
    isLocked = true;
    if (!draft.locks.has(relation)) draft.locks.set(relation, 'rows');
    if (guard.kind === 'open') checkOpenLock(guard, relation, isExclusive, draft);
    requireAction(relation, 'update', position, scope);
  };
  const unseen = Unseen.of(relation, 'read', place);
  const inner = innerTable(table, unseen);
  const row = rowOf(inner, relation);
  const name = required(table.alias?.aliasname ?? table.relname);
  const columns = renamed(relationColumns(relation, unseen?.columns), table.alias?.colnames);
  const item = { name, columns, locks: [lock], unseen };
  if (guard.kind === 'open' && where === undefined && hidden.length === 0 && !unseen) {
    return { ...item, source: { table, relation }, table: { qualifier: row.qualifier, joined: false } };
  }

  const isPlain = guard.kind === 'open' || (guard.steps.length === 0 && !guard.shared);
  const ofTenant = (orShared: boolean) => {
    if (guard.kind === 'open') return undefined;
    return isPlain ? rowFilter(inner, guard.tenant, place) : parentFilter(guard, row, orShared && guard.shared, draft);
  };
  const [toLock, toRead] = [ofTenant(false), ofTenant(true)];
  const ofRole = where === undefined ? undefined : roleFilter(relation, where, row, place);
  const filter = () => allOf([isLocked ? toLock : toRead, ofRole]);
  const read = { relation, filter, runsLate: !isPlain || where !== undefined, isRepeatable: true, hidden, unseen };
  noteUnseenCode(relation, draft);
  return { ...item, ...guardInPlace(table, sample, read, place), table: { qualifier: row.qualifier, joined: true } };
}

function checkOpenLock(guard: Guard & { kind: 'open' }, relation: Relation, isExclusive: boolean, draft: Draft): void {
  if (guard.isPrivileged && !guard.writable) refuseAcrossTenants('lock rows of', relation, undefined);
  if (guard.isPrivileged) runAsOwner(draft);
  if (guard.writable || !isExclusive) return;
  forbid('read_only', `permission denied to lock rows of table "${displayName(relation)}"`, {
    detail: 'It is `global`, so the lock would hold up other tenants.',
    hint: 'Name the tables to lock, with FOR UPDATE OF.',
  });
}

/** The condition that a row of this table is the tenant's. */
function rowFilter(table: RangeVar, tenant: TenantColumn, { draft }: Place): Sql {
  draft.filters = true;
  const { relation, column } = tenant;
  const qualifier = qualifierOf(table, relation);
  const named = (name: string) => isTenantId(`${qualifier}.${quoteIdentifier(name)}`, tenant, draft);
  const aliases = stringsOf(table.alias?.colnames);
  const newName = aliases[relation.columns.indexOf(column)];
  if (newName === undefined && !aliases.includes(column.name)) return named(column.name);

  // A column list renames by position, which a change to the table would shift. The row's type keeps the true names.
  const byRowType = isTenantId(`(COALESCE(${qualifier}.*)).${quoteIdentifier(column.name)}`, tenant, draft);
  const names = relation.columns.map(({ name }, index) => aliases[index] ?? name);
  const isUnique = newName !== undefined && names.indexOf(newName) === names.lastIndexOf(newName);
  return isUnique ? sql`${named(newName)} AND ${byRowType}` : byRowType;
}
