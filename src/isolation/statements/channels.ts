import type { ListenStmt, NotifyStmt, UnlistenStmt } from '@pgsql/types';
import { required } from '../../sql/ast.js';
import type { Command } from '../plan.js';
import type { Place } from '../query/place.js';
import { answerInProxy } from './stand-in.js';

// A channel's name on the server depends on the tenant, and cannot be a parameter, so the session writes these.

export function planListen({ conditionname }: ListenStmt, place: Place): Command {
  answerInProxy('LISTEN', place);
  place.draft.effects.push({ kind: 'listen', channel: required(conditionname) });
  return 'setting';
}

export function planUnlisten({ conditionname }: UnlistenStmt, place: Place): Command {
  answerInProxy('UNLISTEN', place);
  place.draft.effects.push({ kind: 'unlisten', channel: conditionname });
  return 'setting';
}

export function planNotify({ conditionname, payload = '' }: NotifyStmt, place: Place): Command {
  answerInProxy('NOTIFY', place);
  place.draft.effects.push({ kind: 'notify', message: { channel: required(conditionname), payload } });
  return 'setting';
}
