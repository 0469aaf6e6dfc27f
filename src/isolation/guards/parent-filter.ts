import { required } from '../../sql/ast.js';
import { quoteQualified } from '../../sql/quote.js';
import { type Sql, sql } from '../../sql/splicer.js';
import type { Draft } from '../draft.js';
import { columnOf, type Row } from './row.js';
import { equalsFor, isTenantId, type TenantColumn } from './tenant-column.js';
import type { Step } from './through.js';

/** How a table with no tenant column belongs to a tenant. `tenant` is the column at the end of the steps. */
export interface Lineage {
  readonly steps: readonly Step[];
  readonly tenant: TenantColumn;
}

/** The condition that the row, or the one that its keys lead to, is the tenant's, or else is shared by all. */
export function parentFilter({ steps, tenant }: Lineage, row: Row, orShared: boolean, draft: Draft): Sql {
  draft.filters = true;
  const [step, ...further] = steps;
  if (!step) {
    const value = columnOf(row, tenant.column.name);
    const isOwn = isTenantId(value, tenant, draft);
    return orShared ? sql`(${isOwn} OR ${value} IS NULL)` : isOwn;
  }
  // A key does not reach the rows of a table that inherits from its target.
  const from = `${step.parent.kind === 'partitioned' ? '' : 'ONLY '}${quoteQualified(step.parent)}`;
  const parent = rowBeside(row);
  const above = parentFilter({ steps: further, tenant }, parent, orShared, draft);
  return sql`EXISTS (SELECT FROM ${from} ${parent.qualifier} WHERE ${keyMatch(step, row, parent, draft)} AND ${above})`;
}

/** A row for a subquery, whose name does not hide this one's. */
export function rowBeside({ alias }: Row): Row {
  const name = alias === '_pw_parent' ? '_pw_above' : '_pw_parent';
  return { qualifier: name, alias: name };
}

/** `names` are what the parent's row calls the key's columns. */
export function keyMatch(
  step: Step,
  child: Row,
  parent: Row,
  { scope }: Draft,
  names = step.key.targetColumns,
): string {
  const pairs = step.key.columns.map((name, index) => {
    const target = step.parent.columns.find((column) => column.name === step.key.targetColumns[index]);
    return `${columnOf(parent, required(names[index]))} ${equalsFor(required(target), scope)} ${columnOf(child, name)}`;
  });
  return pairs.join(' AND ');
}
