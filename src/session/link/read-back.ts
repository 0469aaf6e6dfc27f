import { FORGET_LOCK_KEYS } from '../../isolation/index.js';
import type { SettingValues } from '../../pool/settings.js';
import { quoteLiteral } from '../../sql/quote.js';
import { readDataRow } from '../../wire/backend-messages.js';
import { SqlError } from '../../wire/sql-error.js';
import type { Link } from './link.js';

/** A bound on the custom settings that a client can make the proxy carry. */
const MAX_SETTINGS = 500;
const MAX_SETTINGS_LENGTH = 1024 * 1024;

/**
 * Asks the server about something that a finished transaction may have left there. False if there is nothing to ask.
 * `keep` gets the client's settings as they turn out to be.
 */
export function readBack(link: Link, keep: (settings: SettingValues) => void): boolean {
  const doubt = link.traces.takeDoubt();
  if (!doubt) return false;
  if (doubt.about === 'settings') readSettings(link, doubt.names.slice(0, MAX_SETTINGS), keep);
  else readHoldings(link);
  link.awaitReplies();
  return true;
}

// Hex, because the connection may be in any client encoding.
export const asHex = (text: string): string => `pg_catalog.encode(pg_catalog.convert_to(${text}, 'UTF8'), 'hex')`;
export const fromHex = (hex: string): string => Buffer.from(hex, 'hex').toString();

function ask(link: Link, columns: readonly string[], done: (values: (string | null)[]) => void): void {
  const entry = link.expectInQuery(true);
  entry.critical = true;
  entry.receive = (row) => done(row ? readDataRow(row) : []);
  link.query(`SELECT ${columns.join(', ')}`, true);
}

/** Only the server knows what rollbacks and partial values made of the touched settings. */
function readSettings(link: Link, names: readonly string[], keep: (settings: SettingValues) => void): void {
  const columns = names.map((name) => asHex(`pg_catalog.current_setting(${quoteLiteral(name)}, true)`));
  ask(link, columns, (values) => {
    const settings = link.holder.settings.with(
      values.map((hex, index) => [names[index] as string, hex === null ? null : fromHex(hex)]),
    );
    link.server.settings = settings;
    keep(settings);
    checkCarriable(settings, values.length);
  });
}

export function checkCarriable(settings: SettingValues, touched = 0): void {
  if (Math.max(touched, settings.values.size) >= MAX_SETTINGS || settings.key.length > MAX_SETTINGS_LENGTH)
    throw new SqlError('54000', 'the session has more settings than the proxy can carry');
}

const HAS_LOCKS =
  "EXISTS (SELECT FROM pg_catalog.pg_locks WHERE locktype = 'advisory' AND pid = pg_catalog.pg_backend_pid())";

const HOLDINGS = [
  `(SELECT pg_catalog.string_agg(${asHex('relname::pg_catalog.text')}, ',') FROM pg_catalog.pg_class
    WHERE pg_catalog.pg_my_temp_schema() <> 0::pg_catalog.oid AND relnamespace = pg_catalog.pg_my_temp_schema())`,
  // The keys of its locks go with the last of them.
  `CASE WHEN ${HAS_LOCKS} THEN true WHEN ${FORGET_LOCK_KEYS} IS NOT NULL
    THEN EXISTS (SELECT FROM pg_catalog.pg_cursors WHERE is_holdable) END`,
];

/** Asks for the client's temporary relations, and whether those, a held cursor or a session lock pin it here. */
function readHoldings(link: Link): void {
  ask(link, HOLDINGS, ([names, holds]) => {
    link.holder.recipient.keepTemporary(names?.split(',').map(fromHex) ?? []);
    link.traces.settleHoldings(names !== null || holds === 't');
  });
}
