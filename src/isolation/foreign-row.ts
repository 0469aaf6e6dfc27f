/**
 * SQL has no function that raises an error, so the server-side check of a tenant column reads this setting, which
 * cannot exist: its name has no dot. Postgres answers 42704 with the name in the message, in any language.
 */
export const FOREIGN_ROW_MARKER = 'partywall_row_of_another_tenant';

/** The same for a sequence whose name is computed, and which turns out not to be the tenant's to use. */
export const DENIED_SEQUENCE_MARKER = `${FOREIGN_ROW_MARKER}_or_a_sequence`;
