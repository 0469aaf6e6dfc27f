import type { FuncCall } from '@pgsql/types';
import { callExtent } from '../../sql/extents.js';
import { type Hole, sql } from '../../sql/splicer.js';
import { spanOf } from '../../sql/tokens.js';
import type { Draft } from '../draft.js';
import { operandOf } from '../operands.js';
import type { SessionFact } from '../plan.js';
import { type Place, positionOf } from '../query/place.js';
import { walk } from '../query/walk.js';
import { forbid } from '../refused.js';
import { nodeAt, Surroundings } from '../system/surroundings.js';

// A client's process id is the one that the proxy gave it at login. The server's changes with each transaction.

export const factHole = (name: SessionFact, type: string, draft: Draft): Hole =>
  draft.hole({ kind: 'session', name }, `pg_catalog.${type}`);

export function visitBackendPid(call: FuncCall, { draft, text }: Place): void {
  const { whole, head } = callExtent(text.tokens, call);
  if (draft.stores) text.replace(head, 'pg_catalog.pg_backend_pid(');
  else text.replace(whole, sql`CAST((SELECT ${factHole('pid', 'int4', draft)} AS pg_backend_pid) AS pg_catalog.int4)`);
}

/** The session cancels, and Postgres only reports the outcome. */
export function visitCancel(call: FuncCall, place: Place): void {
  const { draft, text } = place;
  const pid = operandOf(call.args?.[0], ['int4']);
  if (!pid || !isWholeStatement(call, place)) {
    forbid('function', 'permission denied to call pg_cancel_backend in this way', {
      detail: 'The proxy has to know which client is meant.',
      hint: 'Send SELECT pg_cancel_backend(…) alone, with a constant or a parameter.',
      position: positionOf(call, place),
    });
  }
  walk(call.args, place);
  const { whole, head } = callExtent(text.tokens, call);
  text.replace(head, sql`(SELECT ${factHole('cancelled', 'bool', draft)} AS pg_cancel_backend WHERE CAST(`);
  text.replace(spanOf(whole.last), ' AS pg_catalog.int4) IS NOT NULL)');
  draft.effects.push({ kind: 'cancel', pid });
}

function isWholeStatement({ location }: FuncCall, { text, views }: Place): boolean {
  const target = views ? undefined : Surroundings.of(text.source).at('FuncCall', location).parent;
  const { targetList, op: _op, limitOption: _limit, ...clauses } = nodeAt(target?.parent, 'SelectStmt') ?? {};
  return targetList?.length === 1 && !target?.parent?.parent && Object.keys(clauses).length === 0;
}
