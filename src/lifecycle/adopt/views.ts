// Views over the adopted tables. The proxy filters one through its definition, but code in the database reads it as it is.

import type { Relation } from '../../catalog/catalog.js';
import { IS_INVOKER } from '../../catalog/view-definitions.js';
import { displayName, ruleFor, type Scope } from '../../isolation/index.js';
import type { Query } from '../../widen/keys.js';
import { type Code, uses } from './code.js';
import { allRelations } from './tables.js';

const VIEWS = `
  WITH RECURSIVE reads (view, source) AS (
    SELECT ev_class, refobjid FROM pg_depend JOIN pg_rewrite r ON r.oid = objid AND rulename = '_RETURN'
    WHERE classid = 'pg_rewrite'::regclass AND refclassid = 'pg_class'::regclass AND refobjid <> ev_class),
  above (view) AS (SELECT unnest($1::oid[]) UNION SELECT reads.view FROM reads JOIN above ON source = above.view)
  SELECT oid, ARRAY(SELECT source FROM reads WHERE reads.view = oid) AS sources,
    ${IS_INVOKER} AS invoker
  FROM above JOIN pg_class ON oid = view WHERE relkind IN ('v', 'm') ORDER BY oid`;

export interface ViewReview {
  readonly views: readonly Relation[];
  /** Those that must check their tables as their caller, for the tenants' role to use them. */
  readonly invokers: readonly Relation[];
  readonly problems: readonly string[];
  readonly warnings: readonly string[];
}

export async function reviewViews(
  query: Query,
  tables: readonly Relation[],
  code: readonly Code[],
  scope: Scope,
): Promise<ViewReview> {
  const rows = await query<{ oid: number; sources: number[]; invoker: boolean }>(VIEWS, [tables.map(({ oid }) => oid)]);
  const facts = new Map(rows.map((row) => [row.oid, row]));
  const views = allRelations(scope).filter(({ oid }) => facts.has(oid));
  const plain = views.filter((view) => view.kind === 'view' && ruleFor(view, scope)?.kind !== 'hidden');
  const needed = new Set(
    plain.filter((it) => it.checkOption || code.some((body) => uses(body, it, { inserts: true }))),
  );
  for (const { oid } of needed) {
    for (const source of plain) if (facts.get(oid)?.sources.includes(source.oid)) needed.add(source);
  }
  const lacking = [...needed].filter(({ oid }) => !facts.get(oid)?.invoker);
  const canInvoke = scope.catalog.serverVersion >= 150_000;

  const [problems, warnings]: [string[], string[]] = [[], []];
  for (const view of views) {
    const [subject, rule] = [`${view.kind.replace('-', ' ')} ${displayName(view)}`, ruleFor(view, scope)];
    if (rule?.kind === 'global') {
      problems.push(
        `${subject}: It is marked \`global\`, and would show every tenant's rows to all. Remove that rule.`,
      );
    } else if (lacking.includes(view) && !canInvoke) {
      problems.push(
        `${subject}: A function uses it, or it has a CHECK OPTION. Holding it to one tenant needs Postgres 15.`,
      );
    } else if (view.kind === 'materialized-view' && !rule) {
      warnings.push(`${subject}: It has no tenant column, so tenants cannot read it. Make it again with that column.`);
    } else if (view.rewritesWrites && !rule) {
      warnings.push(`${subject}: It has a rule or an INSTEAD OF trigger, so tenants can only read it.`);
    }
  }
  return { views, invokers: lacking, problems, warnings };
}
