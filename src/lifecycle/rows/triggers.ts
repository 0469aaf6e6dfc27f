import type pg from 'pg';
import type { QualifiedName } from '../../catalog/catalog.js';
import { regclassInput } from '../../sql/name-string.js';
import { lockPatiently } from '../connections.js';

const FIRING = `
  WITH tree AS (
    SELECT t::oid AS oid FROM unnest($1::regclass[]) t
    UNION SELECT p.relid FROM unnest($1::regclass[]) t, pg_partition_tree(t) p)
  SELECT format('ALTER TABLE ONLY %s DISABLE %s %I', oid::regclass, kind, name) AS off,
    format('ALTER TABLE ONLY %s ENABLE %s %s %I', oid::regclass, CASE WHEN mode = 'A' THEN 'ALWAYS' END, kind, name) AS on
  FROM tree JOIN (
    SELECT tgrelid, 'TRIGGER', tgname, tgenabled FROM pg_trigger
    WHERE (NOT tgisinternal OR tgconstraint = 0) AND tgtype & $2::int2 <> 0 AND NOT starts_with(tgname, 'partywall_fence_')
    UNION ALL SELECT ev_class, 'RULE', rulename, ev_enabled FROM pg_rewrite WHERE ev_type = $3
  ) hooks (oid, kind, name, mode) USING (oid)
  WHERE mode IN ('O', 'A') ORDER BY oid`;

/** As `pg_trigger.tgtype` and `pg_rewrite.ev_type` spell them. An update across partitions deletes and inserts. */
const EVENTS = { insert: [4, '3'], delete: [8, '4'], update: [4 | 8 | 16, '2'] } as const;

/**
 * Runs `statement` without the tables' own triggers and rules, whose effects are in the rows already. Foreign keys
 * are still checked. It must be in a transaction, so that no other session ever sees a trigger off.
 */
export async function runWithoutTriggers(
  client: pg.Client,
  tables: readonly { readonly relation: QualifiedName }[],
  event: keyof typeof EVENTS,
  statement: string,
): Promise<void> {
  const names = tables.map(({ relation }) => regclassInput(relation));
  const { rows } = await client.query<{ off: string; on: string }>(FIRING, [names, ...EVENTS[event]]);
  await lockPatiently(
    client,
    rows.map(({ off }) => off),
  );
  await client.query(['SET CONSTRAINTS ALL IMMEDIATE', statement, ...rows.map(({ on }) => on)].join('; '));
}

/** Foreign keys are checked when a statement ends, so in one statement the order does not matter, nor do cycles. */
export const asOneStatement = (writes: readonly string[]): string =>
  `WITH ${writes.map((write, index) => `write_${index} AS (${write})`).join(', ')} SELECT`;
