import type { Relation } from '../../catalog/catalog.js';
import type { Rules } from '../../config/config.js';
import { planHardening } from '../../harden/harden.js';
import { displayName } from '../../isolation/index.js';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';
import { type Query, readKeys } from '../../widen/keys.js';
import { narrowKeys } from '../../widen/narrow-keys.js';
import { mendRoutines } from '../../widen/routine-bodies.js';
import { adoptedColumns, type Change, FORGET_CHANGES, readChanges } from './record.js';
import { Obstacles, type Plan, type Planning, type RunOptions, runPlan } from './run-plan.js';
import { allRelations, tenantTables, topmost, withColumns } from './tables.js';

/** Takes the column out of the adopted tables as they now are, so what migrations have done since stays. */
export const undoAdoption = (url: string, rules: Rules, options: RunOptions): Promise<Plan> =>
  runPlan(url, rules, options, planUndoing);

async function planUndoing({ client, query, scope, lock }: Planning): Promise<Plan> {
  const changes = await readChanges(query);
  if (changes.length === 0) return { tables: [], steps: [], warnings: [] };
  const relations = allRelations(scope);
  const columns = adoptedColumns(changes, scope);
  const adopted = relations.filter(({ oid }) => columns.has(oid));
  const roots = topmost(adopted, scope);
  const columnOf = ({ oid }: Relation) => quoteIdentifier(columns.get(oid) ?? '');
  await lock(adopted);
  await requireOneTenant(query, roots, columnOf);

  const narrowing = await narrowKeys(query, columns, [...tenantTables(scope).keys()]);
  const mending = await mendRoutines(query, scope, { columns, direction: 'narrow', after: narrowing });
  if (mending.problems.length > 0) throw new Obstacles(mending.problems);

  const made = (kind: Change['kind']) => changes.some((change) => change.kind === kind);
  const after = withColumns(scope, adopted, (it) => it.columns.filter(({ name }) => name !== columns.get(it.oid)));
  const undo = made('hardening') || scope.catalog.tenantRole === undefined;
  const views = relations.filter(({ oid }) => changes.some((it) => it.kind === 'invoker' && it.relation === oid));
  const invokers = new Map(views.map((view) => [displayName(view), false]));
  const hardening = await planHardening(client, after, { undo, invokers });
  const guards = await query<{ sql: string }>(DROP_GUARDS, [adopted.map(({ oid }) => oid)]);
  return {
    tables: adopted,
    warnings: [...mending.warnings, ...hardening.warnings],
    steps: [
      { label: 'grants and policies', statements: hardening.statements },
      ...narrowing,
      ...mending.standIns,
      { label: 'views', statements: views.map((it) => `ALTER VIEW ${quoteQualified(it)} RESET (security_invoker)`) },
      { label: 'added keys', statements: await dropAddedKeys(query, changes) },
      { label: 'the guards that moves left', statements: guards.map(({ sql }) => sql) },
      ...roots.map((table) => ({
        label: `the tenant column of ${displayName(table)}`,
        statements: [`ALTER TABLE ${quoteQualified(table)} DROP COLUMN ${columnOf(table)}`],
      })),
      ...mending.steps,
      { label: 'extension btree_gist', statements: made('btree_gist') ? [DROP_UNUSED_EXTENSION] : [] },
      { label: 'the record', statements: [FORGET_CHANGES] },
    ],
  };
}

/** They read the column. A move that is under way has a second guard, which stays and makes the undoing fail. */
const DROP_GUARDS = `SELECT format('DROP TRIGGER %I ON %s', tgname, tgrelid::regclass) AS sql FROM pg_trigger
  WHERE tgrelid = ANY ($1::oid[]) AND tgparentid = 0 AND tgname LIKE 'partywall_fence_%_insert' ORDER BY 1`;

const DROP_UNUSED_EXTENSION = `DO $$ BEGIN DROP EXTENSION IF EXISTS btree_gist;
  EXCEPTION WHEN dependent_objects_still_exist THEN NULL; END $$`;

async function dropAddedKeys(query: Query, changes: readonly Change[]): Promise<string[]> {
  const added = changes.filter((change) => change.kind === 'unique key');
  const { indexes } = await readKeys(
    query,
    added.map(({ relation }) => relation),
  );
  return indexes
    .filter(({ kind }) => kind === 'unique key')
    .filter((key) => added.some((it) => it.relation === key.table && it.columns.join('\0') === key.columns.join('\0')))
    .map(({ target, name }) => `ALTER TABLE ${target} DROP CONSTRAINT ${quoteIdentifier(name)}`);
}

async function requireOneTenant(query: Query, tables: readonly Relation[], columnOf: (table: Relation) => string) {
  const owners = new Map<string, Relation>();
  for (const table of tables) {
    const target = quoteQualified(table);
    // A forced policy would hide rows from this count.
    await query(
      `SAVEPOINT owners${table.forcesRowSecurity ? `; ALTER TABLE ${target} NO FORCE ROW LEVEL SECURITY` : ''}`,
    );
    const rows = await query<{ id: string }>(`SELECT DISTINCT ${columnOf(table)} AS id FROM ${target} LIMIT 2`);
    await query('ROLLBACK TO owners; RELEASE owners');
    for (const { id } of rows) if (!owners.has(String(id))) owners.set(String(id), table);
    if (owners.size < 2) continue;
    const found = [...owners].map(([id, where]) => `id ${id} in ${displayName(where)}`).join(', and ');
    throw new Obstacles([`more than one tenant has rows: ${found}. Drop or move all tenants but one first.`]);
  }
}
