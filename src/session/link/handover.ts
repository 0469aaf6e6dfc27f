import { SettingValues } from '../../pool/settings.js';
import { changeSettingsSql } from '../../routing/server-context.js';
import type { Change } from '../statement/run.js';
import { FAILING_SQL, type Link } from './link.js';

/**
 * Gives the server this client's settings, in the same write as the client's first messages.
 *
 * They are committed first, or the client's ROLLBACK would bring back the last tenant's. No Sync follows, so if they
 * fail, the server skips the client's messages too.
 */
export function applySettings(link: Link, settings: SettingValues, context: SettingValues, alsoRun?: string): void {
  const { server } = link;
  // PL/pgSQL keeps its plans for the connection's life, with constants that were read under an earlier client's settings.
  const hasAlienPlans = server.codeFoldKey !== undefined && server.codeFoldKey !== settings.foldKey;
  if (server.isUnder(settings, context) && !alsoRun && !hasAlienPlans) return;
  link.runFirst('BEGIN ISOLATION LEVEL READ COMMITTED');
  if (!server.settings) {
    link.runFirst('RESET ALL');
    link.runFirst('RESET ROLE');
  }
  const contextBefore = (server.settings && server.context) ?? SettingValues.NONE;
  const changes = [
    ...settings.changesFrom(server.settings ?? SettingValues.NONE),
    ...context.changesFrom(contextBefore),
  ];
  link.runFirst(changeSettingsSql(changes, false));
  if (alsoRun) link.runFirst(alsoRun);
  if (hasAlienPlans) link.runFirst('DISCARD PLANS');
  link.runFirst('COMMIT');
  link.awaitBatch();
  server.settings = settings;
  server.context = context;
  if (hasAlienPlans) server.codeFoldKey = undefined;
}

/** Puts the server in a failed transaction, for a client whose own transaction failed away from any server. */
export function restoreFailedTransaction(link: Link): void {
  link.expectInQuery(true).critical = true;
  link.expectInQuery(true).standsFor = null;
  link.query(`BEGIN; ${FAILING_SQL}`, true);
}

/** RESET on the server returns to the server's default. This statement then goes on to the client's startup values. */
export function restoreStartupSql(changes: readonly Change[], startup: SettingValues): string | undefined {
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
