import { EXPOSURES, type Exposure } from '../../catalog/exposures.js';
import { OWN_ROLES } from '../../catalog/tenant-role.js';
import type { Examination, Finding } from './finding.js';

export async function* exposedRoles({ scope, ownRoles, query }: Examination): AsyncIterable<Finding> {
  if (!ownRoles) return;
  const found = await query<Exposure>(EXPOSURES, [scope.rules.schemaPrefix], ['pg_catalog']);
  for (const { role, subject, problem, fix } of found) {
    if (role === null ? !ownRoles.inSchemas : !ownRoles.names.includes(role)) continue;
    const who = role === null ? 'no schema tenant with its own role is' : `the tenant of role "${role}" is not`;
    yield {
      check: 'own-role-exposed',
      severity: 'error',
      subject,
      problem: `It ${problem}, so ${who} served.`,
      fix: { advice: 'Close that way out:', sql: `${fix};` },
    };
  }
}

/** Without USAGE on a schema, no grant on what it holds is of any use. */
const OPENED_SCHEMAS = `
  SELECT DISTINCT quote_ident(nspname) AS schema, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END AS grantee
  FROM pg_namespace, aclexplode(nspacl)
  WHERE nspowner IN (${OWN_ROLES}) AND grantee <> nspowner
    AND (grantee = 0 OR grantee IN (${OWN_ROLES}) OR starts_with(pg_get_userbyid(grantee), 'partywall_'))
  ORDER BY 1, 2`;

export async function* tenantsGrants({ query }: Examination): AsyncIterable<Finding> {
  for (const { schema, grantee } of await query<{ schema: string; grantee: string }>(OPENED_SCHEMAS)) {
    yield {
      check: 'own-schema-opened',
      severity: 'warning',
      subject: `schema ${schema}`,
      problem: `Its tenant has opened it to ${grantee}, so other tenants' functions can use what it grants there.`,
      fix: { advice: 'Unless that is meant:', sql: `REVOKE ALL ON SCHEMA ${schema} FROM ${grantee} CASCADE;` },
    };
  }
}
