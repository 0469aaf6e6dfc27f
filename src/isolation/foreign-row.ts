import { quoteLiteral } from '../sql/quote.js';
import type { Refusal, TenantCheck } from './plan.js';

/**
 * SQL has no function that raises an error, so the server-side check of a tenant column reads this setting, which
 * cannot exist: its name has no dot. Postgres answers 42704 with the name in the message, in any language.
 */
export const FOREIGN_ROW_MARKER = 'partywall_row_of_another_tenant';

/** The same for a sequence whose name is computed, and which turns out not to be the tenant's to use. */
export const DENIED_SEQUENCE_MARKER = `${FOREIGN_ROW_MARKER}_or_a_sequence`;

/** The same for an upsert that meets a row which the client may not change. */
export const TAKEN_KEY_MARKER = `${FOREIGN_ROW_MARKER}_in_the_way`;

/**
 * What goes around a test to make it true, or else fail with the marker in the message. Citus refuses or runs ahead a
 * write's `current_setting`, so it gets a bad cast, 22P02. If the test reads no row, that fails while Postgres plans.
 */
export const failUnless = (marker: string, onCitus: boolean): [before: string, after: string] =>
  onCitus
    ? ['(CASE WHEN ', ` THEN 'true' ELSE ${quoteLiteral(marker)} END)::pg_catalog.bool`]
    : ['CASE WHEN ', ` THEN true ELSE pg_catalog.current_setting(${quoteLiteral(marker)})::pg_catalog.bool END`];

export const TAKEN_KEY: Refusal = {
  kind: 'refusal',
  reason: 'other_tenant',
  code: '23505',
  message: 'duplicate key value violates a unique constraint',
  detail: 'ON CONFLICT DO UPDATE met a row that this login may not change.',
  hint: 'If tenants may have the same value, add the tenant column to the key.',
};

/** What a client is told of such a row. `check` is the one that failed, if the proxy made it. */
export const foreignRowRefusal = (check?: TenantCheck): Refusal => ({
  kind: 'refusal',
  reason: 'other_tenant',
  code: '42501',
  message: 'the new row would not belong to this tenant',
  detail: check && `Column "${check.column}" of "${check.table}" was given a value that is not this tenant's id.`,
  hint: 'Leave the tenant column out, and the proxy fills it in.',
});
