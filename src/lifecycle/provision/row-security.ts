import type { Node } from '@pgsql/types';
import type pg from 'pg';
import type { Place } from './place.js';
import type { Statement } from './steps.js';

// Files run with row_security off, which makes Postgres refuse any statement that a policy would apply to.

export const ROW_SECURITY_HINT =
  'Row security may hide rows from this migration. Put it between NO FORCE and FORCE ROW LEVEL SECURITY, or after `SET row_security = on` if the rows that the policies show are all that it needs.';

export const isPolicyRefusal = (error: unknown): boolean => (error as pg.DatabaseError).routine === 'check_enable_rls';

/**
 * Tables within the statement's reach that hold rows, under policies that do not plainly show them all. For a tenant's
 * role ($3), only its own count: the policies on shared tables hide nothing that is the tenant's.
 */
const HIDING = `
  WITH reached AS MATERIALIZED (
    SELECT c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE relrowsecurity AND ($1::text IS NULL OR nspname = ANY (current_schemas(false)) OR strpos(lower($2), lower(nspname)) > 0)
      AND (NOT $3 OR pg_has_role(relowner, 'USAGE')) AND row_security_active(c.oid) AND (relhassubclass OR pg_relation_size(c.oid) > 0))
  SELECT FROM reached WHERE (
    SELECT bool_or(polcmd = '*' AND pg_get_expr(polqual, polrelid) = 'true') AND bool_and(polpermissive) FROM pg_policy
    WHERE polrelid = reached.oid
      AND EXISTS (SELECT FROM unnest(polroles) r WHERE CASE r WHEN 0 THEN true ELSE pg_has_role(r, 'USAGE') END)
  ) IS NOT TRUE LIMIT 1`;

function readsNoRows(node: Node): boolean {
  if ('CreateFunctionStmt' in node) return true;
  return 'InsertStmt' in node && !/"(?:RangeVar|FuncCall)":/.test(JSON.stringify(node));
}

/** Lets the policies apply to the next statement of a transaction only if they can hide nothing from it. */
export async function allowHarmlessPolicies({ client, host, schema }: Place, { sql, node }: Statement): Promise<void> {
  const harmless = readsNoRows(node) || (await client.query(HIDING, [schema, sql, host !== undefined])).rowCount === 0;
  await client.query(`SET LOCAL row_security = ${harmless}`);
}
