import type { Config } from '../../config/config.js';
import { planHardening } from '../../harden/harden.js';
import { displayName, type Scope } from '../../isolation/index.js';
import { quoteQualified } from '../../sql/quote.js';
import { withRegistry } from '../../tenants/registry.js';
import type { Query } from '../../widen/keys.js';
import { mendRoutines } from '../../widen/routine-bodies.js';
import { widenKeys } from '../../widen/widen-keys.js';
import { findWhole } from '../records/existing.js';
import { functionsBrokenBy } from './broken-functions.js';
import { readCode, unboundCode } from './code.js';
import { addColumn, filledColumn, missingIndexes, newColumn } from './column.js';
import { adoptedColumns, type Change, readChanges, recordChanges } from './record.js';
import { Obstacles, type Plan, type Planning, type RunOptions, runPlan } from './run-plan.js';
import {
  allRelations,
  tableProblems,
  tablesWithoutRule,
  tenantTables,
  topmost,
  withColumns,
  withDescendants,
} from './tables.js';
import { reviewViews } from './views.js';

/** Gives the tenant column to each table that has no rule in a row tenant's database, and their rows to that tenant. */
export async function adopt(config: Config, tenant: string, options: RunOptions): Promise<Plan> {
  const [{ id, isolation, database }, all] = await withRegistry(
    config,
    async (registry) => [await findWhole(registry, tenant), await registry.list()] as const,
  );
  const url = config.databases.get(database)?.url;
  if (isolation !== 'row' || id === undefined || url === undefined)
    throw new Error(`tenant "${tenant}" is a ${isolation} tenant, and only a row tenant can be given shared rows`);
  const ids = all.flatMap((other) => other.id ?? []);
  return runPlan(url, config.rules, options, (planning) => planAdoption(planning, id, ids));
}

async function planAdoption(
  { client, query, scope, lock, dryRun }: Planning,
  id: string,
  ids: string[],
): Promise<Plan> {
  const earlier = adoptedColumns(await readChanges(query), scope);
  const fresh = withDescendants(tablesWithoutRule(scope), scope);
  const roots = topmost(fresh, scope);
  const column = newColumn(scope, ids);
  const after = withColumns(scope, fresh, ({ columns }) => [...columns, column]);
  const adopted = new Set([...earlier.keys(), ...fresh.map(({ oid }) => oid)]);

  // Once before the locks, so that a refusal holds nobody up, and again when nothing can change any more.
  const first = await survey(query, adopted, scope, after);
  refuse([...(await tableProblems(query, fresh, scope)), ...first.problems]);
  const keyed = new Set(first.widening.keys.map(({ table }) => table));
  await lock(allRelations(scope).filter((table) => fresh.includes(table) || keyed.has(table.oid)));
  const { widening, mending, views, problems, warnings } = await survey(query, adopted, scope, after);
  const trial = roots.map((table) => filledColumn(table, column, id, scope)).join('; ');
  refuse([...problems, ...(dryRun ? [] : await functionsBrokenBy(query, trial, scope.rules.sharedSchemas))]);

  const invokers = new Map(views.map((view) => [displayName(view), true]));
  const hardening = await planHardening(client, after, { invokers });
  const changes: Change[] = [
    ...roots.map(({ oid }) => ({ kind: 'column', relation: oid, column: column.name }) as const),
    ...widening.addedKeys.map(({ table, columns }) => ({ kind: 'unique key', relation: table, columns }) as const),
    ...views.map(({ oid }) => ({ kind: 'invoker', relation: oid }) as const),
  ];
  if (widening.addsExtension) changes.push({ kind: 'btree_gist' });
  if (roots.length > 0 && scope.catalog.tenantRole === undefined) changes.push({ kind: 'hardening' });
  return {
    tables: fresh,
    warnings: [...warnings, ...hardening.warnings],
    steps: [
      ...roots.map((table) => addColumn(table, column, id, scope)),
      ...widening.steps,
      ...mending.steps,
      ...missingIndexes(fresh, widening.keys, column, scope),
      { label: 'views', statements: views.map((it) => `ALTER VIEW ${quoteQualified(it)} SET (security_invoker)`) },
      { label: 'grants and policies', statements: hardening.statements },
      { label: 'the record for --undo', statements: recordChanges(changes, after) },
    ],
  };
}

function refuse(problems: readonly string[]): void {
  if (problems.length > 0) throw new Obstacles(problems);
}

/** What must change besides the columns. It covers tables adopted earlier, to which migrations may have added. */
async function survey(query: Query, adopted: ReadonlySet<number>, before: Scope, after: Scope) {
  const tables = tenantTables(after);
  const widening = await widenKeys(query, tables, (key) => {
    if (!adopted.has(key.table)) return false;
    if (key.kind === 'foreign key') return !tables.get(key.parent)?.shared;
    return key.kind !== 'index' || (key.method === 'btree' && key.valid);
  });
  const relations = [...adopted].flatMap((oid) => tables.get(oid)?.relation ?? []);
  const code = await readCode(query, tables, after);
  const views = await reviewViews(query, relations, code.reachable, after);
  const unbound = unboundCode(code, [...relations, ...views.views], after);
  const keys = widening.problems.map(({ key, problem }) => `${key.label}: ${problem}`);
  const columns = new Map([...tables].flatMap(([oid, { column }]) => (adopted.has(oid) ? [[oid, column]] : [])));
  const mending = await mendRoutines(query, before, {
    columns,
    direction: 'widen',
    after: widening.steps,
    filters: unbound.filters,
  });
  return {
    widening,
    mending,
    views: views.invokers,
    problems: [...keys, ...views.problems, ...unbound.problems, ...mending.problems],
    warnings: [...views.warnings, ...unbound.warnings, ...mending.warnings],
  };
}
