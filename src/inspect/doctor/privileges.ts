import type { Relation } from '../../catalog/catalog.js';
import { POLICY_PREFIX } from '../../catalog/tenant-role.js';
import { IS_INVOKER } from '../../catalog/view-definitions.js';
import { displayName, isAllowed, requireHardening, ruleFor, type Scope, ThrownRefusal } from '../../isolation/index.js';
import { quoteQualified } from '../../sql/quote.js';
import { sharedRelations } from '../inspection.js';
import type { Examination, Finding } from './finding.js';

export async function* superuser({ query }: Examination): AsyncIterable<Finding> {
  const sql = 'SELECT rolname::text AS name FROM pg_roles WHERE rolname = session_user AND rolsuper';
  for (const { name } of await query<{ name: string }>(sql)) {
    yield {
      check: 'superuser',
      severity: 'warning',
      subject: `role ${name}`,
      problem: "The proxy connects as a superuser, so a trigger or a trusted function can reach the server's files.",
      fix: {
        advice:
          'Make an ordinary role, give it a password and the tables (ALTER TABLE … OWNER TO), and put it in `url`:',
        sql: 'CREATE ROLE app_owner LOGIN CREATEROLE;',
      },
    };
  }
}

export function* missingPolicies({ scope, owned }: Examination): Iterable<Finding> {
  if (!scope.rules.hardened) return;
  const common = { check: 'not-hardened', severity: 'error', fix: { advice: 'Run `partywall harden`.' } } as const;
  if (scope.catalog.tenantRole === undefined) {
    const problem = "`hardened` is on, but the tenants' role is missing or the upstream role cannot take it.";
    yield { ...common, subject: `database ${scope.catalog.database}`, problem };
  }
  for (const relation of owned.values()) {
    if (!['table', 'partitioned'].includes(relation.kind) || isHardened(relation, scope)) continue;
    const problem = '`hardened` is on, but it has no policy that matches its rule, so tenants are refused.';
    yield { ...common, subject: `table ${displayName(relation)}`, problem };
  }
}

function isHardened(relation: Relation, scope: Scope): boolean {
  try {
    requireHardening(relation, undefined, scope);
    return true;
  } catch (error) {
    if (error instanceof ThrownRefusal) return false;
    throw error;
  }
}

const FORCED = `
  SELECT c.oid, ARRAY(SELECT polname::text FROM pg_policy WHERE polrelid = c.oid AND NOT starts_with(polname, $1) ORDER BY 1) AS policies
  FROM pg_class c WHERE relrowsecurity AND relforcerowsecurity`;

export async function* forcedPolicies({ scope, query }: Examination): AsyncIterable<Finding> {
  const rows = await query<{ oid: number; policies: string[] }>(FORCED, [POLICY_PREFIX]);
  const forced = new Map(rows.map(({ oid, policies }) => [oid, policies]));
  for (const relation of sharedRelations(scope.catalog)) {
    const policies = forced.get(relation.oid);
    if (!policies || ruleFor(relation, scope)?.kind === 'hidden') continue;
    const admitted =
      policies.length > 0 ? `only the rows that pass ${policies.join(', ')}` : 'no row, as it has no policy';
    yield {
      check: 'forced-policy',
      severity: 'warning',
      subject: `table ${displayName(relation)}`,
      problem: `It has FORCE ROW LEVEL SECURITY, which binds the proxy's role too, so tenants get ${admitted}.`,
      fix: {
        advice: "If its policies only keep tenants apart, and no other client needs them as the table's owner:",
        sql: `ALTER TABLE ${quoteQualified(relation)} NO FORCE ROW LEVEL SECURITY;`,
      },
    };
  }
}

const DEFINERS = `
  SELECT nspname::text AS schema, proname::text AS name, p.oid::regprocedure::text AS signature,
    EXISTS (SELECT FROM pg_trigger WHERE tgfoid = p.oid) AS triggered
  FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace
  WHERE prosecdef AND NOT starts_with(nspname, 'pg_') AND nspname <> 'partywall'
    AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = p.tableoid AND objid = p.oid AND deptype = 'e')
  ORDER BY 3`;

export async function* securityDefiners({ scope, query }: Examination): AsyncIterable<Finding> {
  for (const row of await query<{ schema: string; name: string; signature: string; triggered: boolean }>(DEFINERS)) {
    const reachable = row.triggered || isAllowed({ ...row, builtIn: false, extension: undefined }, scope);
    const reach = reachable ? 'Tenants can make it run.' : 'Tenants reach it only through other code.';
    yield {
      check: 'security-definer',
      severity: reachable ? 'warning' : 'note',
      subject: `function ${row.signature}`,
      problem: `It is SECURITY DEFINER, so it sees every tenant's rows even under \`hardened\`. ${reach}`,
      fix: { advice: "Unless it needs its owner's rights:", sql: `ALTER ROUTINE ${row.signature} SECURITY INVOKER;` },
    };
  }
}

const VIEWS = `
  WITH RECURSIVE readers(oid) AS (
    SELECT unnest($1::oid[])
    UNION SELECT ev_class FROM readers
      JOIN pg_depend d ON refclassid = 'pg_class'::regclass AND refobjid = readers.oid AND classid = 'pg_rewrite'::regclass
      JOIN pg_rewrite r ON r.oid = d.objid AND ev_type = '1')
  SELECT c.oid, nspname::text AS schema, relname::text AS name, relkind = 'm' AS materialized,
    ${IS_INVOKER} AS invoker
  FROM readers JOIN pg_class c USING (oid) JOIN pg_namespace n ON n.oid = relnamespace
  WHERE relkind IN ('v', 'm') ORDER BY 2, 3`;

type View = { oid: number; schema: string; name: string; materialized: boolean; invoker: boolean };

/** The views and materialized views that read a filtered table, at any depth. */
export const viewsOverTenants = ({ query, owned }: Examination) => query<View>(VIEWS, [[...owned.keys()]]);

export async function* ownersViews(examination: Examination): AsyncIterable<Finding> {
  const canInvoke = examination.scope.catalog.serverVersion >= 150_000;
  const avoid = { advice: 'Keep triggers and trusted functions from reading it.' };
  for (const view of await viewsOverTenants(examination)) {
    if (view.invoker) continue;
    const why = view.materialized
      ? 'It can have no policy, so `harden` cannot filter it'
      : "It runs with its owner's rights, so `harden` cannot filter it, and does not grant it";
    const sql = `ALTER VIEW ${quoteQualified(view)} SET (security_invoker = true);`;
    yield {
      check: view.materialized ? 'materialized-view' : 'owners-view',
      severity: 'note',
      subject: `${view.materialized ? 'materialized view' : 'view'} ${displayName(view)}`,
      problem: `${why}. That matters to a trigger or a trusted function that reads it.`,
      fix: canInvoke && !view.materialized ? { advice: "Have it run with its reader's rights:", sql } : avoid,
    };
  }
}
