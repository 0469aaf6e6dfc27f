/**
 * SQL has no function that raises an error, so the server-side check of a tenant column reads this setting, which
 * cannot exist: its name has no dot. Postgres answers 42704 with the name in the message, in any language.
 */
export const FOREIGN_ROW_MARKER = 'partywall_row_of_another_tenant';
