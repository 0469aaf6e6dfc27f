// Postgres evaluates the WHERE of ON CONFLICT DO UPDATE on the row that it met before it applies any policy to that
// row. So a tenant's function could read any row whose key it can guess, and no privilege tells an upsert from an
// INSERT and an UPDATE. The planner does: only for an upsert does it fold an INSERT's check, an UPDATE's USING and an
// UPDATE's check in that order, and it runs none of the tenant's code between them.
import { POLICY_PREFIX } from '../catalog/tenant-role.js';
import type { TableRule } from '../config/config.js';
import { quoteLiteral } from '../sql/quote.js';
import type { Restriction } from './policies.js';

const STEPS = "'partywall.planned'";
const PLANNED = 'partywall.planned_v2';
const REFUSE = 'partywall.refuse_upsert_v2';

/** Looked up while planning, so a key that is added later counts at once. */
const KEY_ACROSS_TENANTS = `SELECT FROM pg_index WHERE indrelid = target AND indisunique AND NOT owning <@ ARRAY(
    SELECT attname::text FROM pg_attribute WHERE attrelid = indrelid AND attnum = ANY (indkey[0:indnkeyatts - 1]))`;

/** Their names are resolved as they are created, so a tenant's search_path has no bearing on them. */
export const UPSERT_GUARD = [
  `CREATE OR REPLACE FUNCTION ${REFUSE}(regclass, text) RETURNS text LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp
  AS $$ BEGIN RAISE insufficient_privilege USING
    MESSAGE = format('a tenant with its own role cannot use ON CONFLICT DO UPDATE on %s', $1),
    DETAIL = format('One of its unique keys omits %s, so the statement could read another tenant''s row.', $2),
    HINT = 'Use MERGE, or ON CONFLICT DO NOTHING and an UPDATE. Or add that to each of its unique keys.'; END $$`,
  `CREATE OR REPLACE FUNCTION ${PLANNED}(step text, target regclass, owning text[]) RETURNS boolean IMMUTABLE
  RETURN set_config(${STEPS}, CASE
    WHEN step = 'insert' THEN step
    WHEN step = 'using' AND current_setting(${STEPS}, true) = 'insert' THEN step
    WHEN step = 'check' AND current_setting(${STEPS}, true) = 'using' AND EXISTS (${KEY_ACROSS_TENANTS})
      THEN ${REFUSE}(target, array_to_string(owning, ', '))
    ELSE '' END, true) IS NOT NULL`,
  `GRANT EXECUTE ON FUNCTION ${REFUSE}, ${PLANNED} TO PUBLIC`,
];

/** A row that is written ends the sequence, so that separate statements do not add up to an upsert. */
const FORGET = `set_config(${STEPS}, '', true) = ''`;

/** Refuse an upsert on a table where it could meet another tenant's row. */
export function upsertPolicies(target: string, rule: TableRule | undefined): Restriction[] {
  if (rule?.kind !== 'column' && rule?.kind !== 'through') return [];
  const owning = (rule.kind === 'column' ? [rule.column] : rule.columns).map(quoteLiteral).join(', ');
  const planned = (step: string) => `${PLANNED}('${step}', ${quoteLiteral(target)}::regclass, ARRAY[${owning}])`;
  return [
    { name: `${POLICY_PREFIX}upsert_start`, command: 'INSERT', check: `${planned('insert')} AND ${FORGET}` },
    {
      name: `${POLICY_PREFIX}upsert_end`,
      command: 'UPDATE',
      using: planned('using'),
      check: `${planned('check')} AND ${FORGET}`,
    },
  ];
}
