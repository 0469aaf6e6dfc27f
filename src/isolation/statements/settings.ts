import type { ConstraintsSetStmt, VariableSetStmt, VariableShowStmt } from '@pgsql/types';
import { required, unwrap, unwrapAll } from '../../sql/ast.js';
import { formatNamePart } from '../../sql/name-string.js';
import { quoteIdentifier } from '../../sql/quote.js';
import { sql } from '../../sql/splicer.js';
import { readConstant, readInteger, readString } from '../constants.js';
import { settingHole } from '../functions/setting-calls.js';
import { DECOY_SETTING } from '../lists/settings.js';
import { requireSchema } from '../names/schemas.js';
import type { Command } from '../plan.js';
import { type Place, positionOf } from '../query/place.js';
import { refuse, ThrownRefusal } from '../refused.js';
import { foldSettingName, isHeldSetting, refuseSetting } from '../setting-policy.js';
import { isIgnoredInDump } from '../system/dump-contents.js';
import { standIn } from './stand-in.js';

export function planSet(statement: VariableSetStmt, place: Place): Command {
  if (statement.kind === 'VAR_RESET_ALL') place.draft.effects.push({ kind: 'reset-all' });
  else if (statement.kind === 'VAR_SET_MULTI') setTransactionModes(statement, place);
  else setOne(statement, place);
  return 'setting';
}

export function planShow(statement: VariableShowStmt, place: Place): Command {
  const name = foldSettingName(required(statement.name));
  if (isHeldSetting(name)) {
    standIn(sql`SELECT ${settingHole(name, place.draft)} AS ${quoteIdentifier(name)}`, place);
    place.draft.tag = 'SHOW';
  }
  return 'setting';
}

export function planSetConstraints({ constraints }: ConstraintsSetStmt, place: Place): Command {
  for (const constraint of unwrapAll(constraints, 'RangeVar')) {
    const { schemaname: schema, relname: name = '' } = constraint;
    requireSchema({ schema, name, position: positionOf(constraint, place) }, place.draft.scope);
  }
  return 'setting';
}

function setOne(statement: VariableSetStmt, place: Place): void {
  const name = foldSettingName(required(statement.name));
  const value = assignedText(name, statement);
  const local = statement.is_local === true;
  // Pools send these to clean a connection. The role never changed, so there is nothing to undo.
  const restoresRole =
    name === 'role' ? value === null || value === 'none' : name === 'session_authorization' && value === null;
  const isIgnored = restoresRole || isIgnoredInDump(name, place.draft.scope);
  if (!isIgnored) change(name, value, local, place);
  if (!isIgnored && !isHeldSetting(name)) return;
  const verb = local ? 'SET LOCAL' : 'SET';
  standIn(statement.kind === 'VAR_RESET' ? `RESET ${DECOY_SETTING}` : `${verb} ${DECOY_SETTING} = ''`, place);
}

/** The value as `set_config` would take it: null for a reset, undefined when only Postgres can tell it. */
function assignedText(name: string, { kind, args = [] }: VariableSetStmt): string | null | undefined {
  if (kind === 'VAR_SET_CURRENT') return undefined;
  if (kind !== 'VAR_SET_VALUE') return null;
  if (args.length > 1 && name !== 'search_path' && isHeldSetting(name)) {
    refuse('setting', '22023', `SET ${name} takes only one argument`);
  }
  const words = args.map((argument) => {
    const constant = unwrap(argument, 'A_Const');
    const word = readConstant(constant) ?? undefined;
    return word !== undefined && name === 'search_path' && constant?.sval ? formatNamePart(word) : word;
  });
  return words.includes(undefined) ? undefined : words.join(', ');
}

function setTransactionModes({ name, args, is_local: local = false }: VariableSetStmt, place: Place): void {
  if (name === 'TRANSACTION') return;
  if (name !== 'SESSION CHARACTERISTICS') {
    refuse('statement', '0A000', `SET ${name} is not supported by the proxy`, {
      detail: "The snapshot could be another tenant's.",
    });
  }
  for (const { defname, arg } of unwrapAll(args, 'DefElem')) {
    const mode = required(unwrap(arg, 'A_Const'));
    change(`default_${defname}`, readString(mode) ?? (readInteger(mode) ? 'on' : 'off'), local, place);
  }
}

function change(name: string, value: string | null | undefined, local: boolean, { draft }: Place): void {
  const refusal = refuseSetting(name, value, draft.scope);
  if (refusal) throw new ThrownRefusal(refusal);
  draft.effects.push({
    kind: 'set',
    name: { kind: 'constant', value: name },
    value: value === undefined ? undefined : { kind: 'constant', value },
    local: { kind: 'constant', value: String(local) },
  });
}
