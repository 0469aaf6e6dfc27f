import type { Config } from '../../config/config.js';
import { planHardening } from '../../harden/harden.js';
import { quoteQualified } from '../../sql/quote.js';
import { withRegistry } from '../../tenants/registry.js';
import type { Key } from '../../widen/keys.js';
import { widenKeys } from '../../widen/widen-keys.js';
import { findWhole } from '../records/existing.js';
import { addColumn, newColumn } from './column.js';
import { type Change, readChanges, recordChanges } from './record.js';
import { Obstacles, type Plan, type Planning, type RunOptions, runPlan } from './run-plan.js';
import { tableProblems, tablesWithoutRule, tenantTables, topmost, withColumns, withDescendants } from './tables.js';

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

async function planAdoption({ client, query, scope, lock }: Planning, id: string, ids: string[]): Promise<Plan> {
  await readChanges(query);
  const adopted = withDescendants(tablesWithoutRule(scope), scope);
  const column = newColumn(scope, ids);
  const after = withColumns(scope, adopted, ({ columns }) => [...columns, column]);
  const tables = tenantTables(after);
  const isNew = new Set(adopted.map(({ oid }) => oid));
  const wanted = (key: Key) => {
    if (!isNew.has(key.table)) return false;
    if (key.kind === 'foreign key') return !tables.get(key.parent)?.shared;
    return key.kind !== 'index' || (key.method === 'btree' && key.valid);
  };
  const survey = async () => {
    const widening = await widenKeys(query, tables, wanted);
    const problems = [
      ...(await tableProblems(query, adopted, scope)),
      ...widening.problems.map(({ key, problem }) => `${key.label}: ${problem}`),
    ];
    if (problems.length > 0) throw new Obstacles(problems);
    return widening;
  };
  // Once before the locks, so that a refusal holds nobody up, and again when nothing can change any more.
  await survey();
  await lock(adopted.map(quoteQualified));
  const widening = await survey();

  const hardening = await planHardening(client, after, {});
  const roots = topmost(adopted, scope);
  const changes: Change[] = [
    ...roots.map(({ oid }) => ({ kind: 'column', relation: oid, column: column.name }) as const),
    ...widening.addedKeys.map(({ table, columns }) => ({ kind: 'unique key', relation: table, columns }) as const),
  ];
  if (widening.addsExtension) changes.push({ kind: 'btree_gist' });
  if (roots.length > 0 && scope.catalog.tenantRole === undefined) changes.push({ kind: 'hardening' });
  return {
    tables: adopted.map(quoteQualified),
    warnings: hardening.warnings,
    steps: [
      ...roots.map((table) => addColumn(table, column, id, scope)),
      ...widening.steps,
      { label: 'grants and policies', statements: hardening.statements },
      { label: 'the record for --undo', statements: recordChanges(changes, after) },
    ],
  };
}
