import { Settings } from '../../pool/settings.js';
import { quoteLiteral } from '../../sql/quote.js';
import { readDataRow } from '../../wire/backend-messages.js';
import { changeSettingsSql } from '../routing/server-context.js';
import type { Change } from '../session-state.js';
import { FAILING_SQL, type Link } from './link.js';

/**
 * Gives the server this client's settings, in the same write as the client's first messages.
 *
 * They are committed first, or the client's ROLLBACK would bring back the last tenant's. No Sync follows, so if they
 * fail, the server skips the client's messages too.
 */
export function applySettings(link: Link, settings: Settings, context: Settings, alsoRun?: string): void {
  const { server } = link;
  if (server.isUnder(settings, context) && !alsoRun) return;
  link.runFirst('BEGIN ISOLATION LEVEL READ COMMITTED');
  if (!server.settings) {
    link.runFirst('RESET ALL');
    link.runFirst('RESET ROLE');
  }
  const contextBefore = (server.settings && server.context) ?? Settings.NONE;
  const changes = [...settings.changesFrom(server.settings ?? Settings.NONE), ...context.changesFrom(contextBefore)];
  link.runFirst(changeSettingsSql(changes, false));
  if (alsoRun) link.runFirst(alsoRun);
  link.runFirst('COMMIT');
  link.barrierAfterBatch = true;
  server.settings = settings;
  server.context = context;
}

/** Puts the server in a failed transaction, for a client whose own transaction failed away from any server. */
export function restoreFailedTransaction(link: Link): void {
  link.expectInQuery(true).critical = true;
  link.expectInQuery(true).standsFor = null;
  link.query(`BEGIN; ${FAILING_SQL}`, true);
}

// Hex, because the connection may be in any client encoding.
const asHex = (text: string) => `pg_catalog.encode(pg_catalog.convert_to(${text}, 'UTF8'), 'hex')`;
const fromHex = (hex: string) => Buffer.from(hex, 'hex').toString();

function ask(link: Link, columns: readonly string[], done: (values: (string | null)[]) => void): void {
  const entry = link.expectInQuery(true);
  entry.critical = true;
  entry.receive = (row) => done(row ? readDataRow(row) : []);
  link.query(`SELECT ${columns.join(', ')}`, true);
}

/** Asks the server what the touched settings came to: it alone knows what rollbacks and partial values did. */
export function readSettingsBack(
  link: Link,
  names: readonly string[],
  done: (changes: [string, string | null][]) => void,
): void {
  const columns = names.map((name) => asHex(`pg_catalog.current_setting(${quoteLiteral(name)}, true)`));
  ask(link, columns, (values) =>
    done(values.map((hex, index) => [names[index] as string, hex === null ? null : fromHex(hex)])),
  );
}

const HOLDINGS = [
  `(SELECT pg_catalog.string_agg(${asHex('relname::pg_catalog.text')}, ',') FROM pg_catalog.pg_class
    WHERE pg_catalog.pg_my_temp_schema() <> 0::pg_catalog.oid AND relnamespace = pg_catalog.pg_my_temp_schema())`,
  `EXISTS (SELECT FROM pg_catalog.pg_cursors WHERE is_holdable)
    OR EXISTS (SELECT FROM pg_catalog.pg_locks WHERE locktype = 'advisory' AND pid = pg_catalog.pg_backend_pid())`,
];

/** Asks for the client's temporary relations, and whether those, a held cursor or a session lock pin it here. */
export function readHoldingsBack(link: Link, done: (temporary: string[], pinned: boolean) => void): void {
  ask(link, HOLDINGS, ([names, holds]) => done(names?.split(',').map(fromHex) ?? [], names !== null || holds === 't'));
}

/** RESET on the server returns to the server's default. This statement then goes on to the client's startup values. */
export function restoreStartupSql(changes: readonly Change[], startup: Settings): string | undefined {
  if (startup.values.size === 0) return undefined;
  if (changes.some((change) => change.kind === 'reset-all')) return changeSettingsSql(startup.values, false);
  const resets = changes
    .filter((change) => change.kind === 'set')
    .filter(({ name, value }) => value === null && startup.values.has(name));
  if (resets.length === 0) return undefined;
  const values = resets.map(({ name }) => [name, startup.values.get(name) ?? null] as const);
  return changeSettingsSql(
    values,
    resets.every(({ local }) => local),
  );
}
