import { commaSeparated, type Sql, sql } from '../../sql/splicer.js';
import type { Draft } from '../draft.js';
import type { TenantColumn } from '../guards/tenant-column.js';
import type { Columns } from '../query/output-columns.js';
import { serverCheck } from './tenant-value.js';

/** The pieces that put a query inside another, which passes its columns on and checks the tenant's. */
export interface RowSource {
  readonly selectList: Sql;
  /** These go around the query, and make it a FROM item. */
  readonly before: Sql;
  readonly after: Sql;
}

/** `names` are the columns that the query's values are bound for. */
export function rowSource(names: readonly string[], given: Columns, tenant: TenantColumn, draft: Draft): RowSource {
  const aliases = names.map((_, index) => `c${index + 1}`);
  const [opening, closing] = serverCheck(tenant, draft);
  const selectList = commaSeparated(
    aliases.map((alias, index) => (names[index] === tenant.column.name ? [opening, alias, closing] : alias)),
  );
  const alias = aliases.length > 0 ? `given(${aliases.join(', ')})` : 'given';
  if (given.complete) return { selectList, before: '(', after: `) ${alias}` };

  // Columns beyond the alias list would be dropped unseen. The empty arm makes Postgres count them.
  const nulls = names.map(() => 'NULL').join(', ');
  return {
    selectList,
    before: '(SELECT * FROM (',
    after: sql`) given UNION ALL SELECT ${nulls} WHERE false) ${alias}`,
  };
}
