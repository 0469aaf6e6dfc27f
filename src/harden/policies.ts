import { createHash } from 'node:crypto';
import type { ClientBase } from 'pg';
import { OWN_ROLES, OWNERS_POLICY_PREFIX, POLICY_PREFIX, SHARDS_POLICY, WAS_OFF } from '../catalog/tenant-role.js';
import { quoteIdentifier, quoteLiteral } from '../sql/quote.js';

const PREFIXES = [POLICY_PREFIX, OWNERS_POLICY_PREFIX];

/** What one role is to be held to on one table. */
export interface Binding {
  /** Whom its policies are for, as SQL. */
  readonly to: string;
  /** Of its policies' names. */
  readonly prefix: string;
  readonly restrictions: readonly Restriction[];
  /** Where row security was on, when it passes the table's own permissive policies, as the owner does. */
  readonly passes: string;
}

/** A restrictive policy for the tenants' role. No permissive policy of the table's own can widen it. */
export interface Restriction {
  readonly name: string;
  readonly command: 'ALL' | 'INSERT' | 'UPDATE' | 'DELETE';
  readonly using?: string;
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

/** A tenant's role can give its policies any name, and reading one waits for its table's locks. */
const NOT_A_TENANTS = `c.relpersistence <> 't'
  AND c.relnamespace NOT IN (SELECT oid FROM pg_namespace WHERE nspowner IN (${OWN_ROLES}))`;

const ROW_SECURITY = `
  SELECT format('%I.%I', nspname, relname) AS target, relrowsecurity AS enabled, relforcerowsecurity AS forced,
    to_json(ARRAY(
      SELECT json_build_object('name', polname, 'permissive', polpermissive,
        'seal', CASE WHEN split_part(${COMMENT}, ' ', 2) = ${CONTENT} THEN split_part(${COMMENT}, ' ', 1) END)
      FROM pg_policy p WHERE polrelid = c.oid ORDER BY polname)) AS policies
  FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
  WHERE (relrowsecurity OR c.oid IN (SELECT polrelid FROM pg_policy)) AND ${NOT_A_TENANTS}`;

/** Adds to each new policy's comment how Postgres stored it, so that the next run sees an ALTER POLICY. */
export const SEAL_POLICIES = `DO $$ DECLARE p pg_policy; BEGIN
  FOR p IN SELECT pg_policy.* FROM pg_policy JOIN pg_class c ON c.oid = polrelid WHERE ${NOT_A_TENANTS}
      AND (${PREFIXES.map((prefix) => `starts_with(polname, '${prefix}')`).join(' OR ')}) LOOP
    CONTINUE WHEN length(${COMMENT}) IS DISTINCT FROM 32;
    EXECUTE format('COMMENT ON POLICY %I ON %s IS %L', p.polname, p.polrelid::regclass,
      ${COMMENT} || ' ' || ${CONTENT});
  END LOOP;
END $$`;

const isOurs = ({ name }: Policy) => PREFIXES.some((prefix) => name.startsWith(prefix));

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

function clauses({ command, using, check }: Restriction, to: string): string {
  const oldRows = using === undefined ? '' : ` USING (${using})`;
  const newRows = check === undefined ? '' : ` WITH CHECK (${check})`;
  return `FOR ${command} TO ${to}${oldRows}${newRows}`;
}

/** Citus makes every policy permissive on the shards. So there, none that binds the role may let it past the first. */
function shardsPolicy(table: RowSecurity, { to, prefix }: Binding, first: Restriction): [string, string] {
  if (prefix !== POLICY_PREFIX)
    throw new Error(`a schema tenant with its own role cannot share ${table.target}, which is a Citus table`);
  const own = table.policies.find((policy) => !isOurs(policy));
  if (own)
    throw new Error(`on the shards of ${table.target}, its policy "${own.name}" would lift the tenants'; drop it`);
  return [SHARDS_POLICY, clauses(first, to)];
}

function definitions(table: RowSecurity, binding: Binding, hasShards: boolean): [string, string][] {
  const { to, prefix, restrictions, passes } = binding;
  const wanted = restrictions.map((each): [string, string] => [each.name, `AS RESTRICTIVE ${clauses(each, to)}`]);
  if (hasShards && restrictions[0]) return [shardsPolicy(table, binding, restrictions[0]), ...wanted];
  // A forced table's policies bind its owner, and so bound the tenants already.
  if (wanted.length > 0 && !wasOff(table) && !table.forced)
    wanted.unshift([`${prefix}was_on`, `TO ${to} USING (${passes})`]);
  return wanted;
}

const hash = (definition: string) => createHash('sha256').update(definition).digest('hex').slice(0, 32);

/**
 * The statements that leave these roles under just their restrictions, and all other roles as they were.
 * For a Citus table, `onShards` is the row tenants' role.
 */
export function policyChanges(table: RowSecurity, bindings: readonly Binding[], onShards?: string): string[] {
  const { target, enabled, policies } = table;
  const isManaged = ({ name }: Policy) => name === WAS_OFF || bindings.some(({ prefix }) => name.startsWith(prefix));
  const own = bindings.flatMap((binding) => definitions(table, binding, onShards !== undefined));
  const others = onShards === undefined ? 'true' : `current_user <> ${quoteLiteral(onShards)}`;
  const inUse = own.length > 0 || policies.some((policy) => isOurs(policy) && !isManaged(policy));
  const wanted = new Map(inUse && wasOff(table) ? [[WAS_OFF, `TO PUBLIC USING (${others})`], ...own] : own);
  const statements: string[] = [];

  if (inUse && !enabled) {
    const dormant = policies.find((policy) => !isOurs(policy) && !policy.permissive);
    if (dormant) {
      throw new Error(
        `turning on row security for ${target} would wake its policy "${dormant.name}"; drop that, or turn it on yourself`,
      );
    }
    statements.push(`ALTER TABLE ${target} ENABLE ROW LEVEL SECURITY`);
  }
  if (!inUse && enabled && wasOff(table)) statements.push(`ALTER TABLE ${target} DISABLE ROW LEVEL SECURITY`);

  for (const { name, seal } of policies.filter(isManaged)) {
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
