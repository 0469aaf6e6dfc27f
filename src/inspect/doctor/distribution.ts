import { displayName } from '../../isolation/index.js';
import { regclassInput } from '../../sql/name-string.js';
import { quoteLiteral } from '../../sql/quote.js';
import type { Examination, Finding } from './finding.js';

/** Under Citus, a tenant's statement goes to one shard only if each of its tables is distributed by the tenant column. */
export function* undistributedTables({ roots, scope }: Examination): Iterable<Finding> {
  const { citusTables } = scope.catalog;
  if (!citusTables) return;
  for (const { relation, column, shared } of roots) {
    const by = citusTables[relation.oid];
    // A distribution column cannot be NULL, as that of a shared row is.
    if (by === column || shared || (relation.kind !== 'table' && relation.kind !== 'partitioned')) continue;
    const [table, key] = [regclassInput(relation), column].map(quoteLiteral);
    const distribute = `SELECT create_distributed_table(${table}, ${key});`;
    yield {
      target: { table: relation.oid },
      check: 'undistributed-table',
      severity: 'warning',
      subject: `table ${displayName(relation)}`,
      problem: by
        ? `Citus distributes it by ${by}, not by ${column}, so a tenant's statement goes to every shard, and some joins fail.`
        : `Citus does not distribute it by ${column}, so its rows are not on their tenant's shard, and some joins fail.`,
      fix: {
        advice: `Once each of its unique keys has ${column}:`,
        sql: by === undefined ? distribute : `SELECT undistribute_table(${table}); ${distribute}`,
      },
    };
  }
}
