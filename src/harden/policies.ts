import { createHash } from 'node:crypto';
import type { ClientBase } from 'pg';
import { POLICY_PREFIX } from '../catalog/tenant-role.js';
import { quoteIdentifier } from '../sql/quote.js';

/** Lets every role on as before. It is there only where row security was off, which is how `--undo` knows. */
const WAS_OFF = `${POLICY_PREFIX}was_off`;

/** Where row security was on, lets the tenants' role past the table's own permissive policies, as its owner is. */
const WAS_ON = `${POLICY_PREFIX}was_on`;

/** A restrictive policy for the tenants' role. No permissive policy of the table's own can widen it. */
export interface Restriction {
  readonly name: string;
  readonly command: 'ALL' | 'UPDATE' | 'DELETE';
  readonly using: string;
  /** For new rows, if not `using`. */
  readonly check?: string;
}

interface Policy {
  readonly name: string;
  readonly permissive: boolean;
  /** The hash of the SQL that made it, unless it was altered since. */
  readonly seal: string | null;
}

export interface RowSecurity {
  /** The table's name as SQL. */
  readonly target: string;
  readonly enabled: boolean;
  readonly forced: boolean;
  readonly policies: readonly Policy[];
}

/** Of the policy `p`. It holds no oid, so it outlasts a dump and restore. */
const CONTENT = `md5(ROW(p.polcmd, p.polpermissive, p.polroles::regrole[],
    pg_get_expr(p.polqual, p.polrelid), pg_get_expr(p.polwithcheck, p.polrelid))::text)`;

const COMMENT = `obj_description(p.oid, 'pg_policy')`;

const ROW_SECURITY = `
  SELECT format('%I.%I', nspname, relname) AS target, relrowsecurity AS enabled, relforcerowsecurity AS forced,
    to_json(ARRAY(
      SELECT json_build_object('name', polname, 'permissive', polpermissive,
        'seal', CASE WHEN split_part(${COMMENT}, ' ', 2) = ${CONTENT} THEN split_part(${COMMENT}, ' ', 1) END)
      FROM pg_policy p WHERE polrelid = c.oid ORDER BY polname)) AS policies
  FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
  WHERE relrowsecurity OR c.oid IN (SELECT polrelid FROM pg_policy)`;

/** Adds to each new policy's comment how Postgres stored it, so that the next run sees an ALTER POLICY. */
export const SEAL_POLICIES = `DO $$ DECLARE p pg_policy; BEGIN
  FOR p IN SELECT * FROM pg_policy WHERE starts_with(polname, '${POLICY_PREFIX}') LOOP
    CONTINUE WHEN length(${COMMENT}) IS DISTINCT FROM 32;
    EXECUTE format('COMMENT ON POLICY %I ON %s IS %L', p.polname, p.polrelid::regclass,
      ${COMMENT} || ' ' || ${CONTENT});
  END LOOP;
END $$`;

const isOurs = ({ name }: Policy) => name.startsWith(POLICY_PREFIX);

/** Gives the state of a table by its name as SQL. */
export async function readRowSecurity(client: ClientBase): Promise<(target: string) => RowSecurity> {
  const { rows } = await client.query<RowSecurity>(ROW_SECURITY);
  for (const { target, policies } of rows) {
    const newer = policies.find((policy) => /^partywall_v\d+_/.test(policy.name) && !isOurs(policy));
    if (newer) throw new Error(`policy "${newer.name}" on ${target} is from a newer partywall; upgrade this one`);
  }
  const tables = new Map(rows.map((table) => [table.target, table]));
  return (target) => tables.get(target) ?? { target, enabled: false, forced: false, policies: [] };
}

const wasOff = ({ enabled, policies }: RowSecurity) => !enabled || policies.some(({ name }) => name === WAS_OFF);

/** How the table's own policies and ours bear on each other, if they do. */
export function describeOwnPolicies(table: RowSecurity): string | undefined {
  const own = table.policies.filter((policy) => !isOurs(policy));
  if (wasOff(table)) {
    return own.length > 0 ? `its own permissive policies hold nobody back while ${WAS_OFF} is there` : undefined;
  }
  const binding = table.forced || own.some((policy) => !policy.permissive);
  return binding ? "tenants are held to those of its own policies that are for PUBLIC or the tenants' role" : undefined;
}

function definitions(table: RowSecurity, restrictions: readonly Restriction[], role: string): Map<string, string> {
  const wanted = new Map<string, string>();
  if (restrictions.length === 0) return wanted;
  if (wasOff(table)) wanted.set(WAS_OFF, 'TO PUBLIC USING (true)');
  // A forced table's policies bind its owner, and so bound the tenants already.
  else if (!table.forced) wanted.set(WAS_ON, `TO ${quoteIdentifier(role)} USING (true)`);
  for (const { name, command, using, check } of restrictions) {
    const newRows = check === undefined ? '' : ` WITH CHECK (${check})`;
    wanted.set(name, `AS RESTRICTIVE FOR ${command} TO ${quoteIdentifier(role)} USING (${using})${newRows}`);
  }
  return wanted;
}

const hash = (definition: string) => createHash('sha256').update(definition).digest('hex').slice(0, 32);

/** The statements that leave `role` under just these restrictions, and all other roles as they were. */
export function policyChanges(table: RowSecurity, restrictions: readonly Restriction[], role: string): string[] {
  const { target, enabled, policies } = table;
  const wanted = definitions(table, restrictions, role);
  const statements: string[] = [];

  if (wanted.size > 0 && !enabled) {
    const dormant = policies.find((policy) => !isOurs(policy) && !policy.permissive);
    if (dormant) {
      throw new Error(
        `turning on row security for ${target} would wake its policy "${dormant.name}"; drop that, or turn it on yourself`,
      );
    }
    statements.push(`ALTER TABLE ${target} ENABLE ROW LEVEL SECURITY`);
  }
  if (wanted.size === 0 && enabled && wasOff(table))
    statements.push(`ALTER TABLE ${target} DISABLE ROW LEVEL SECURITY`);

  for (const { name, seal } of policies.filter(isOurs)) {
    const definition = wanted.get(name);
    if (definition !== undefined && hash(definition) === seal) wanted.delete(name);
    else statements.push(`DROP POLICY ${quoteIdentifier(name)} ON ${target}`);
  }
  for (const [name, definition] of wanted) {
    statements.push(
      `CREATE POLICY ${name} ON ${target} ${definition}`,
      `COMMENT ON POLICY ${name} ON ${target} IS '${hash(definition)}'`,
    );
  }
  return statements;
}
