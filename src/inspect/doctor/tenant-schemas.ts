import { displayName, ruleFor } from '../../isolation/index.js';
import { quoteIdentifier } from '../../sql/quote.js';
import { placementOf, schemaOf } from '../../tenants/placement.js';
import { sharedRelations } from '../inspection.js';
import type { Examination, Finding } from './finding.js';

const HEIRS = `
  SELECT inhparent AS parent, inhrelid::regclass::text AS child,
    format(CASE WHEN relispartition THEN 'ALTER TABLE %2$s DETACH PARTITION %1$s;' ELSE 'ALTER TABLE %s NO INHERIT %s;' END,
      inhrelid::regclass, inhparent::regclass) AS sql
  FROM pg_inherits JOIN pg_class c ON c.oid = inhrelid JOIN pg_namespace n ON n.oid = relnamespace
  WHERE starts_with(nspname, $1) AND inhparent = ANY ($2::oid[]) ORDER BY 2`;

export async function* inheritedTables({ scope, query }: Examination): AsyncIterable<Finding> {
  const globals = sharedRelations(scope.catalog).filter((table) => ruleFor(table, scope)?.kind === 'global');
  const names = new Map(globals.map((table) => [table.oid, displayName(table)]));
  const values = [scope.rules.schemaPrefix, [...names.keys()]];
  for (const { parent, child, sql } of await query<{ parent: number; child: string; sql: string }>(HEIRS, values)) {
    yield {
      check: 'inherits-global',
      severity: 'error',
      subject: `table ${child}`,
      problem: `It inherits from the global table ${names.get(parent)}, through which every tenant reads its rows.`,
      fix: { advice: 'Hide the parent, or part the two:', sql },
    };
  }
}

const ABSENT =
  'SELECT name FROM unnest($1::text[]) name WHERE NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = name::name)';

export async function* missingSchemas({ scope, tenants, query }: Examination): AsyncIterable<Finding> {
  const wanted = tenants.flatMap((tenant) => schemaOf(placementOf(tenant, scope)) ?? []);
  for (const { name } of await query<{ name: string }>(ABSENT, [wanted])) {
    yield {
      check: 'missing-schema',
      severity: 'note',
      subject: `schema ${name}`,
      problem: 'It does not exist yet, so its tenant sees only shared tables.',
      fix: { advice: 'Create it, and its tables:', sql: `CREATE SCHEMA ${quoteIdentifier(name)};` },
    };
  }
}
