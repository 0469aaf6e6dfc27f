import type { Relation } from '../../catalog/catalog.js';
import { descendantsOf, displayName } from '../../isolation/index.js';
import type { Key, Query } from '../../widen/keys.js';
import { type Widening, widenKeys } from '../../widen/widen-keys.js';
import type { Examination, Finding, Fix, Target, TenantTable } from './finding.js';

export const isKeyOf = (key: Key, target: Target | undefined): boolean =>
  key.table === target?.table && key.name === (key.kind === 'foreign key' ? target.foreignKey : target.index);

/** Why the tenant column cannot go into this table's keys as its rows stand, given what the scans found. */
function obstacleIn({ relation, column, shared }: TenantTable, findings: readonly Finding[], family: number[]) {
  const has = (check: string) =>
    findings.some((it) => it.check === check && it.target !== undefined && family.includes(it.target.table));
  const name = displayName(relation);
  if (shared) return `${name} has shared rows, which a key with ${column} in it would no longer bind or reach.`;
  if (has('crossed-rows')) return `First mend the crossed rows of ${name}.`;
  if (has('not-scanned')) return `First have the rows of ${name} searched.`;
  const isNullable = relation.columns.some((it) => it.name === column && !it.notNull);
  return isNullable && has('ownerless-rows') ? `First settle the rows of no tenant in ${name}.` : undefined;
}

/** The tables whose keys can take the tenant column now, and for each of the others what is in the way, by oid. */
export function sortTables({ roots, filtered, scope }: Examination, findings: readonly Finding[]) {
  const [ready, obstacles] = [new Map<number, TenantTable>(), new Map<number, string>()];
  for (const root of roots) {
    const family = [root.relation, ...descendantsOf(root.relation, scope.catalog)].filter(
      ({ oid }) => root.relation.kind === 'partitioned' || filtered.has(oid),
    );
    const oids = family.map(({ oid }) => oid);
    const obstacle = obstacleIn(root, findings, oids);
    for (const oid of oids) {
      if (obstacle) obstacles.set(oid, obstacle);
      else ready.set(oid, filtered.get(oid) ?? root);
    }
  }
  return { ready, obstacles };
}

export const statementsOf = ({ steps }: Pick<Widening, 'steps'>): string[] =>
  steps.flatMap(({ statements }) => statements.map((statement) => `${statement};`));

/** The fix for one key, which stands alone. */
export async function widened(
  query: Query,
  { ready, obstacles }: ReturnType<typeof sortTables>,
  target: Target,
  parent?: Relation,
): Promise<Fix> {
  const obstacle = obstacles.get(target.table) ?? (parent && obstacles.get(parent.oid));
  if (obstacle) return { advice: obstacle };
  const widening = await widenKeys(query, ready, (key) => isKeyOf(key, target));
  const [first] = widening.problems;
  if (!first) {
    const advice = parent ? 'Add the column to both ends:' : 'Add the column, here and in the foreign keys to it:';
    return { advice, sql: ['BEGIN;', ...statementsOf(widening), 'COMMIT;'].join('\n') };
  }
  const problem = obstacles.get(first.key.table) ?? first.problem;
  return { advice: isKeyOf(first.key, target) ? problem : `The ${first.key.label} is in the way. ${problem}` };
}
