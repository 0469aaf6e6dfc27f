import type { FuncCall } from '@pgsql/types';
import { required, stringsOf } from '../../sql/ast.js';
import { callExtent } from '../../sql/extents.js';
import { type Hole, sql } from '../../sql/splicer.js';
import { spanOf } from '../../sql/tokens.js';
import type { Draft } from '../draft.js';
import { LOCK_KEY_SQL, notingLockKey, SERVER_CHANNEL_SQL } from '../namespaces.js';
import { CONCAT } from '../qualified-operators.js';
import type { Place } from '../query/place.js';
import { walk } from '../query/walk.js';

export const namespaceHole = (draft: Draft): Hole => draft.hole({ kind: 'namespace' }, 'pg_catalog.text');

export function visitNotify(call: FuncCall, place: Place): void {
  const { draft, text } = place;
  walk(call.args, place);
  const { head, arguments: spans } = callExtent(text.tokens, call);
  text.replace(head, 'pg_catalog.pg_notify(');
  const before = sql`(SELECT ${SERVER_CHANNEL_SQL} FROM (SELECT ${namespaceHole(draft)}, CAST(`;
  text.wrap(required(spans[0]), before, ' AS pg_catalog.text) OFFSET 0) given(namespace, channel))');
  draft.effects.push({ kind: 'notify', message: undefined });
}

export function visitAdvisoryLock(call: FuncCall, place: Place): void {
  const { draft, text } = place;
  const name = required(stringsOf(call.funcname).at(-1));
  walk(call.args, place);
  if (name.includes('unlock')) draft.effects.push({ kind: 'unpin' });
  else if (!name.includes('xact')) draft.effects.push({ kind: 'pin' });

  const {
    whole,
    head,
    arguments: [first, second],
  } = callExtent(text.tokens, call);
  if (!first) {
    text.replace(head, `pg_catalog.${name}(`);
    return;
  }
  // The comma of the form with two keys keeps its locks apart from the other form's, as they are in Postgres.
  const [opening = '', closing = ''] = LOCK_KEY_SQL;
  const [note, noted] = name.includes('unlock') ? ['', ''] : notingLockKey(name.includes('xact'));
  const asText = ` AS pg_catalog.${second ? 'int4' : 'int8'})::pg_catalog.text`;
  text.replace(head, sql`pg_catalog.${name}(${opening}${namespaceHole(draft)} ${CONCAT} ${note}CAST(`);
  if (second) text.replace(spanOf(first.last + 1), `${asText} ${CONCAT} ',' ${CONCAT} CAST(`);
  text.replace(spanOf(whole.last), `${asText}${noted}${closing})`);
}
