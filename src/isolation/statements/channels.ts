import type { ListenStmt, Node, NotifyStmt, UnlistenStmt } from '@pgsql/types';
import { required, unwrap, unwrapAll } from '../../sql/ast.js';
import { ParseError, parse } from '../../sql/parser.js';
import { Source } from '../../sql/source.js';
import type { Command } from '../plan.js';
import type { Place } from '../query/place.js';
import { answerInProxy } from './stand-in.js';

// A channel's name on the server depends on the tenant, and cannot be a parameter, so the session writes these.

export function planListen({ conditionname }: ListenStmt, place: Place): Command {
  answerInProxy('LISTEN', place);
  place.draft.effects.push({ kind: 'listen', channel: required(conditionname) });
  return 'setting';
}

/** For a DO block of nothing but LISTENs, which is how Postgrex listens again after it has reconnected. */
function channelsListenedIn(statement: Node): string[] | undefined {
  const block = unwrap(statement, 'DoStmt');
  if (!block) return undefined;
  const given = unwrapAll(block.args, 'DefElem').map(({ defname, arg }) => [defname, unwrap(arg, 'String')?.sval]);
  const options: Partial<Record<'as' | 'language', string>> = Object.fromEntries(given);
  if ((options.language ?? 'plpgsql') !== 'plpgsql' || Object.keys(options).length < given.length) return undefined;
  try {
    const body = new Source(options.as ?? '');
    const { tokens } = body;
    const end = tokens.count - (tokens.is(tokens.count - 1, ';') ? 2 : 1);
    if (!tokens.is(0, 'begin') || !tokens.is(1, 'listen') || !tokens.is(end - 1, ';') || !tokens.is(end, 'end'))
      return undefined;
    const inside = parse(new Source(body.slice(tokens.end(0), tokens.start(end))));
    const channels = inside.flatMap(({ stmt }) => unwrap(stmt, 'ListenStmt')?.conditionname ?? []);
    return channels.length === inside.length ? channels : undefined;
  } catch (error) {
    if (error instanceof ParseError) return undefined;
    throw error;
  }
}

/** Undefined for any other statement. */
export function planListenBlock(statement: Node, place: Place): Command | undefined {
  const channels = channelsListenedIn(statement);
  if (!channels) return undefined;
  answerInProxy('DO', place);
  for (const channel of channels) place.draft.effects.push({ kind: 'listen', channel });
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
