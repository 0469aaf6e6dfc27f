import { Backend } from '../../../wire/message-types.js';
import type { Portal } from '../../statement/prepared.js';
import type { OneShot } from '../../statement/requests.js';
import type { Link } from '../link.js';
import type { Fate } from '../reply-queue.js';
import { sendBind, sendDescribe, startPortal } from './portals.js';
import { mayPromote } from './promotion.js';
import { prepare } from './server-statements.js';
import { checkedForm, parseUnnamed, supply } from './statements.js';

const PARSE_COMPLETE = Buffer.from([Backend.ParseComplete, 0, 0, 0, 4]);

/** What to call when the fates of its Parse and its Bind are known. */
export interface OneShotFates {
  readonly parsed: (fate: Fate) => void;
  readonly bound: (fate: Fate) => void;
}

/** Sends the whole batch. With `isFirst`, the client had no server before it. */
export function sendOneShot(link: Link, shot: OneShot, portal: Portal, isFirst: boolean, fates: OneShotFates): void {
  const { statement, run, bind, slots, describes, maxRows } = shot;
  const onServer = checkedForm(link, statement, run, 'unnamed');
  run.promoted = isFirst && link.holder.recipient.state.status !== 'E' && mayPromote(run);
  const cached = run.promoted ? link.server.statements.use(onServer) : undefined;
  const isPrepared = cached?.prepared === true;
  if (run.promoted) link.awaitBatch();
  if (isPrepared) supply(link, PARSE_COMPLETE, fates.parsed);
  else if (run.promoted) prepare(link, onServer, run, false).parse.settled = fates.parsed;
  else parseUnnamed(link, onServer, run, false).settled = fates.parsed;

  const bound = sendBind(link, run, bind, run.promoted ? onServer.name : '', slots);
  bound.settled = fates.bound;
  if (isPrepared) {
    link.takePrecaution();
    bound.precaution = { kind: 'promoted', cached, answered: shot.parseSize };
    bound.settled = (fate) => {
      link.endPrecaution();
      fates.bound(fate);
    };
  }
  if (describes) sendDescribe(link, '', run);
  startPortal(link, portal, '', maxRows);
  link.closeBatch();
  link.sync();
}
