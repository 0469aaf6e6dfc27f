import type { FuncCall } from '@pgsql/types';
import type { Routine } from '../../catalog/catalog.js';
import { type BuiltinClass, classifyBuiltin } from '../lists/builtins.js';
import { type Place, positionOf } from '../query/place.js';
import { forbid, unsupported } from '../refused.js';
import { refuseRoutine } from './allowed.js';
import { describingRule, visitDescribingCall } from './describing-calls.js';
import { visitBackendPid, visitCancel } from './process-calls.js';
import { visitSequenceCall } from './sequence-calls.js';
import { visitCurrentSetting, visitSetConfig } from './setting-calls.js';
import { visitAdvisoryLock, visitNotify } from './shared-things.js';

/** Makes a call safe, or refuses it. It walks the arguments that it keeps, and pins the call to its schema. */
type Handler = (call: FuncCall, routine: Routine, place: Place) => void;

const forbidden: Handler = (call, routine, place) => refuseRoutine(routine, positionOf(call, place));

const refused =
  (detail: string): Handler =>
  (call, { name }, place) =>
    forbid('function', `permission denied for function ${name}`, { detail, position: positionOf(call, place) });

/** Handlers read arguments by position, so they take only `name(a, b, …)`. */
const plainly =
  (visit: (call: FuncCall, place: Place) => void): Handler =>
  (call, { name }, place) => {
    const hasExtras = Object.keys(call).some(
      (field) => !['funcname', 'args', 'funcformat', 'location'].includes(field),
    );
    const isWrittenOut = !place.text.tokens.is(place.text.tokens.at(call.location), 'treat');
    if (hasExtras || !isWrittenOut || call.args?.some((argument) => 'NamedArgExpr' in argument)) {
      unsupported(`${name} must be called with plain arguments`, { position: positionOf(call, place) });
    }
    visit(call, place);
  };

const byName =
  (handlers: Readonly<Record<string, Handler>>, otherwise: Handler): Handler =>
  (call, routine, place) =>
    ((Object.hasOwn(handlers, routine.name) && handlers[routine.name]) || otherwise)(call, routine, place);

const describing: Handler = (call, routine, place) => {
  const rule = describingRule(routine.name);
  const handler = rule
    ? plainly(() => visitDescribingCall(call, routine, rule, place))
    : refused("It could describe another tenant's objects.");
  handler(call, routine, place);
};

const HANDLERS: Record<Exclude<BuiltinClass, 'harmless'>, Handler> = {
  setting: byName(
    {
      current_setting: plainly((call, place) => visitCurrentSetting(call, place)),
      set_config: plainly((call, place) => visitSetConfig(call, place)),
    },
    forbidden,
  ),
  sequence: (call, routine, place) => plainly(() => visitSequenceCall(call, routine, place))(call, routine, place),
  'advisory-lock': plainly((call, place) => visitAdvisoryLock(call, place)),
  notify: byName({ pg_notify: plainly((call, place) => visitNotify(call, place)) }, forbidden),
  process: byName(
    { pg_backend_pid: plainly((call, place) => visitBackendPid(call, place)) },
    plainly((call, place) => visitCancel(call, place)),
  ),
  'describes-object': describing,
  forbidden,
};

/** For a built-in that is not simply harmless. */
export function handleBuiltin(call: FuncCall, routine: Routine, place: Place): void {
  const kind = classifyBuiltin(routine.name);
  HANDLERS[kind === undefined || kind === 'harmless' ? 'forbidden' : kind](call, routine, place);
}
