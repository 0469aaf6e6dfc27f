import { serverChannel } from '../../../isolation/index.js';
import type { SettingValues } from '../../../pool/settings.js';
import { roleIfTriggeredSql, roleIn, tellWorkersSql } from '../../../routing/server-context.js';
import { quoteIdentifier, quoteLiteral } from '../../../sql/quote.js';
import type { Run } from '../../statement/run.js';
import { restoreStartupSql } from '../handover.js';
import type { Link } from '../link.js';
import type { Owed } from '../reply-queue.js';

/** Sends one of the proxy's own statements, in whichever protocol the client's statement uses. */
export type SendHidden = (sql: string) => Owed;

export const hiddenSender =
  (link: Link, run: Run): SendHidden =>
  (sql) =>
    link.runHidden(sql, false, run, link.encoding);

/** What must run before the server so much as parses a statement. `check` is called once the role is in place. */
export function sendContext(link: Link, run: Run, context: SettingValues, send: SendHidden, check?: () => void): void {
  const sql = run.isWork ? link.context.enter(context) : link.context.rebind();
  if (sql) send(sql);
  check?.();
  if (run.plan.preparation !== undefined) send(run.plan.preparation);
}

/** `lastval` and `currval` must not show what the last client drew. */
export function clearSequences(link: Link, { plan }: Run, send: SendHidden): void {
  const { server, holder } = link;
  if (plan.drawsSequences && server.sequenceUser !== holder) {
    if (server.sequenceUser !== undefined) {
      send('DISCARD SEQUENCES').settled = (fate) => {
        if (fate !== 'done') server.sequenceUser = null;
      };
      link.awaitBatch();
    }
    holder.useSequencesOf(server);
  }
}

/** What must run just before a statement is executed. */
export function sendBefore(link: Link, run: Run, send: SendHidden): void {
  clearSequences(link, run, send);
  const written = run.plan.exemption?.written;
  const role = written?.length ? roleIn(run.target.context) : undefined;
  if (written && role) send(roleIfTriggeredSql(role, written));
  // DDL reads no rows under a policy, and some must be alone in its transaction.
  const isBound = run.isWork && run.plan.command !== 'ddl' && (role ?? roleIn(run.context));
  if (isBound && run.target.scope.catalog.citusTables) send(tellWorkersSql(run.context));
  for (const sql of run.plan.before) send(sql);
  for (const change of run.changes) {
    const message = change.kind === 'notify' && change.message;
    if (message)
      send(
        `NOTIFY ${quoteIdentifier(serverChannel(run.namespace, message.channel))}, ${quoteLiteral(message.payload)}`,
      );
  }
}

/** What must run just after it. `main` is the statement's own entry. */
export function sendAfter(link: Link, run: Run, main: Owed, send: SendHidden): void {
  if (run.plan.after.length > 0) {
    for (const step of run.plan.after) send(run.textOf(step));
    main.completesAt = link.expectSupply(main.simple);
  }
  if (run.changes.length === 0) return;
  const restore = restoreStartupSql(run.changes, link.holder.startupSettings);
  if (restore) send(restore);
  // Deferred triggers may be next to run.
  const context = run.changes.some(({ kind }) => kind === 'reset-all') ? link.context.enter(run.context) : undefined;
  if (context) send(context);
}
