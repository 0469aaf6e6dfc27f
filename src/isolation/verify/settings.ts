import type { FuncCall, Node, VariableSetStmt } from '@pgsql/types';
import { constantText, stringsOf, unwrap } from '../../sql/ast.js';
import { OWN_ROLE_SETTINGS } from '../lists/own-role.js';
import {
  CLOSED_PREFIXES,
  DECOY_SETTING,
  LIMITED_SETTINGS,
  LOCK_KEYS_SETTING,
  OPEN_PREFIX,
  OPEN_SETTINGS,
} from '../lists/settings.js';
import type { Effect, SettingEffect } from '../plan.js';
import { ownRoleOf, type Scope } from '../scope.js';
import { demand } from './requirements.js';

// A change must be allowed, and be among the plan's effects: only then does the session keep it from the next client.

const changesIn = (effects: readonly Effect[]): SettingEffect[] => effects.filter((effect) => effect.kind === 'set');

export function verifySet(
  { kind, name = '', args = [] }: VariableSetStmt,
  effects: readonly Effect[],
  scope: Scope,
): void {
  if (kind === 'VAR_RESET_ALL') {
    demand(
      effects.some((effect) => effect.kind === 'reset-all'),
      'the session would not know of RESET ALL',
    );
  } else if (kind === 'VAR_SET_MULTI') {
    const isKnown = name === 'SESSION CHARACTERISTICS' && changesIn(effects).length >= args.length;
    demand(name === 'TRANSACTION' || isKnown, `it holds SET ${name}`);
  } else
    verifyChange(name, kind === 'VAR_SET_CURRENT' || args.length > 1 ? undefined : (args[0] ?? RESET), effects, scope);
}

const RESET: Node = { A_Const: { isnull: true } };

export function verifySetConfig({ args = [] }: FuncCall, effects: readonly Effect[], scope: Scope): void {
  const [name, value] = args.map(withoutTextCasts);
  const constant = unwrap(name, 'A_Const');
  if (constant && constantText(constant) === LOCK_KEYS_SETTING) {
    const isLocal = unwrap(args[2], 'A_Const')?.boolval?.boolval;
    demand(isLocal || effects.some(({ kind }) => kind === 'pin'), "a lock's key would stay for the next client");
    return;
  }
  if (constant) {
    verifyChange(constantText(constant) ?? '', value, effects, scope);
    return;
  }
  // The session judges a parameter at Bind. What it holds itself must not reach the server.
  const { args: branches = [], defresult } = unwrap(name, 'CaseExpr') ?? {};
  const results = branches.map((branch) => unwrap(unwrap(branch, 'CaseWhen')?.result, 'A_Const'));
  const number = unwrap(withoutTextCasts(defresult), 'ParamRef')?.number;
  demand(
    results.every((result) => result && constantText(result) === DECOY_SETTING) &&
      changesIn(effects).some(({ name }) => name.kind === 'parameter' && name.number === number),
    'set_config could change any setting',
  );
}

function verifyChange(written: string, value: Node | undefined, effects: readonly Effect[], scope: Scope): void {
  const name = written.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
  if (name === DECOY_SETTING) return;
  const isCustom = name.includes('.') && CLOSED_PREFIXES.every((prefix) => !name.startsWith(prefix));
  const isOpen = OPEN_SETTINGS.has(name) || (ownRoleOf(scope) && OWN_ROLE_SETTINGS.has(name));
  demand(isCustom || isOpen || name.startsWith(OPEN_PREFIX), `it changes the setting "${name}"`);
  const known = changesIn(effects).filter((change) => change.name.kind === 'constant' && change.name.value === name);
  demand(known.length > 0, `the session would not know that "${name}" changes`);

  const allowed = LIMITED_SETTINGS.get(name)?.values;
  if (!allowed) return;
  const [constant, parameter] = [unwrap(value, 'A_Const'), unwrap(value, 'ParamRef')];
  const text = constant && constantText(constant);
  const isJudgedAtBind = known.some(({ value }) => value?.kind === 'parameter' && value.number === parameter?.number);
  demand(
    isJudgedAtBind || text === null || allowed.includes(text?.toLowerCase() ?? ''),
    `"${name}" could get any value`,
  );
}

function withoutTextCasts(node: Node | undefined): Node | undefined {
  const { arg, typeName } = unwrap(node, 'TypeCast') ?? {};
  const [name = '', schema = 'pg_catalog'] = stringsOf(typeName?.names).reverse();
  const keepsText = schema === 'pg_catalog' && ['text', 'varchar'].includes(name) && !typeName?.typmods;
  return keepsText ? withoutTextCasts(arg) : node;
}
