import type { FuncCall, Node, SelectStmt } from '@pgsql/types';
import { required, stringsOf, unwrap, unwrapAll } from '../../sql/ast.js';
import { callExtent } from '../../sql/extents.js';
import { quoteLiteral } from '../../sql/quote.js';
import { type Hole, sql } from '../../sql/splicer.js';
import { spanOf } from '../../sql/tokens.js';
import type { Draft } from '../draft.js';
import { DECOY_SETTING, HELD_SETTINGS } from '../lists/settings.js';
import { operandOf, TEXT_CASTS } from '../operands.js';
import type { Operand } from '../plan.js';
import { type Place, positionOf } from '../query/place.js';
import { pathOf } from '../query/resolve.js';
import { walk } from '../query/walk.js';
import { ThrownRefusal, unsupported } from '../refused.js';
import { foldSettingName, isHeldSetting, refuseSetting } from '../setting-policy.js';
import { isIgnoredInDump } from '../system/dump-contents.js';
import { nodeAt, Surroundings } from '../system/surroundings.js';

export const settingHole = (name: string, draft: Draft): Hole =>
  draft.hole({ kind: 'setting', name }, 'pg_catalog.text');

/** Folds a setting's name on the server as Postgres does, whatever the database's locale. */
const folded = (name: string) => `pg_catalog.lower(${name}::pg_catalog.text COLLATE pg_catalog."C")`;

/** Whether a setting has the same value on whichever server the client's statement runs. */
const isAlikeOnEveryServer = (name: string) => isHeldSetting(name) || name.includes('.') || name === 'timezone';

/** The proxy answers for the settings that it holds. */
export function visitCurrentSetting(call: FuncCall, place: Place): void {
  const { draft, text } = place;
  walk(call.args, place);
  const { whole, head, arguments: spans } = callExtent(text.tokens, call);
  const operand = operandOf(call.args?.[0], TEXT_CASTS);
  const name = operand?.kind === 'constant' ? foldSettingName(operand.value ?? '') : undefined;
  draft.readsServerSetting ||= name === undefined || !isAlikeOnEveryServer(name);
  if (name !== undefined && !isHeldSetting(name)) {
    text.replace(head, 'pg_catalog.current_setting(');
    return;
  }

  // The subquery gives the column its usual name, and the cast lets it stand in FROM too.
  const missingOk = operandOf(call.args?.[1], []);
  if (name !== undefined && (spans.length === 1 || missingOk?.kind === 'constant')) {
    text.replace(whole, sql`CAST((SELECT ${settingHole(name, draft)} AS current_setting) AS pg_catalog.text)`);
    return;
  }
  const columns = spans.length === 1 ? 'name' : 'name, missing_ok';
  const held = HELD_SETTINGS.map(
    (setting) =>
      sql`WHEN ${folded('name')} OPERATOR(pg_catalog.=) ${quoteLiteral(setting)} THEN ${settingHole(setting, draft)} `,
  );
  const value = sql`CASE ${held}ELSE pg_catalog.current_setting(${columns}) END`;
  text.replace(head, sql`CAST((SELECT ${value} AS current_setting FROM (SELECT `);
  if (spans[1]) text.wrap(spans[1], 'CAST(', ' AS pg_catalog.bool)');
  text.replace(spanOf(whole.last), `) given(${columns})) AS pg_catalog.text)`);
}

export function visitSetConfig(call: FuncCall, place: Place): void {
  const { draft, text } = place;
  const position = positionOf(call, place);
  walk(call.args, place);
  const [nameNode, valueNode, localNode] = call.args ?? [];
  const written = operandOf(nameNode, TEXT_CASTS);
  const given = written ?? fixedByWhere(call, place);
  if (!given || (given.kind === 'constant' && given.value === null)) {
    unsupported('the name given to set_config must be a constant or a parameter', {
      detail: 'The proxy has to know which setting changes.',
      position,
    });
  }
  const runsOnce = draft.runsOnce.has(call);
  const value = runsOnce ? operandOf(valueNode, TEXT_CASTS) : undefined;
  const local = runsOnce ? booleanOperand(localNode) : undefined;
  const { head, arguments: spans } = callExtent(text.tokens, call);
  const nameSpan = required(spans[0]);
  text.replace(head, 'pg_catalog.set_config(');

  if (given.kind === 'parameter') {
    const name = folded(`$${given.number}`);
    const isHeld = `${name} OPERATOR(pg_catalog.=) ANY (${quoteLiteral(`{${HELD_SETTINGS.join(',')}}`)})`;
    const isOurs = `pg_catalog.starts_with(${name}, 'partywall.')`;
    text.wrap(nameSpan, `CASE WHEN ${isHeld} OR ${isOurs} THEN ${quoteLiteral(DECOY_SETTING)} ELSE `, ' END');
    draft.effects.push({ kind: 'set', name: given, value, local });
    return;
  }
  const name = foldSettingName(given.value ?? '');
  if (isIgnoredInDump(name, draft.scope)) {
    text.replace(nameSpan, quoteLiteral(DECOY_SETTING));
    return;
  }
  // A parameter's value is judged at Bind. Until then only the name can be, as for a reset.
  const known = value?.kind === 'parameter' ? null : value?.value;
  const refusal = refuseSetting(name, isHeldSetting(name) && !local ? undefined : known, draft.scope);
  if (refusal) throw new ThrownRefusal({ ...refusal, position });
  if (isHeldSetting(name) || !written) text.replace(nameSpan, quoteLiteral(isHeldSetting(name) ? DECOY_SETTING : name));
  draft.effects.push({ kind: 'set', name: { kind: 'constant', value: name }, value, local });
}

/** pg_dump sets what a server may lack with `SELECT set_config(name, …) FROM pg_settings WHERE name = '…'`. */
function fixedByWhere({ args, location }: FuncCall, { text }: Place): Operand | undefined {
  const query = Surroundings.of(text.source).at('FuncCall', location).parent?.parent;
  const { kind, name, lexpr, rexpr } = unwrap(nodeAt(query, 'SelectStmt')?.whereClause, 'A_Expr') ?? {};
  const isName = (node: Node | undefined) => pathOf(unwrap(node, 'ColumnRef') ?? {}).join('.') === 'name';
  const isFixed = kind === 'AEXPR_OP' && stringsOf(name).join('.') === '=' && isName(lexpr) && isName(args?.[0]);
  const value = isFixed ? operandOf(rexpr, TEXT_CASTS) : undefined;
  return value?.kind === 'constant' ? value : undefined;
}

function booleanOperand(node: Node | undefined): Operand | undefined {
  const operand = operandOf(node, ['bool']);
  if (operand?.kind !== 'constant') return operand;
  const word = operand.value?.trim().toLowerCase() ?? 'false';
  if (['true', 't', 'on', 'yes', 'y', '1'].includes(word)) return { kind: 'constant', value: 'true' };
  return ['false', 'f', 'off', 'no', 'n', '0'].includes(word) ? { kind: 'constant', value: 'false' } : undefined;
}

/** The calls that an outermost SELECT runs exactly once: its bare targets, when it always makes one row. */
export function callsRunOnce(select: SelectStmt): FuncCall[] {
  if (Object.keys(select).some((clause) => !['targetList', 'op', 'limitOption'].includes(clause))) return [];
  const values = unwrapAll(select.targetList, 'ResTarget').map(({ val }) => val);
  return values.every(isSingleValue) ? values.flatMap((value) => unwrap(value, 'FuncCall') ?? []) : [];
}

const SINGLE_VALUE_FUNCTIONS = new Set(['set_config', 'current_setting', 'now', 'version', 'current_database']);

/** The catalog does not say which functions return sets, so only plain forms pass. */
function isSingleValue(node: Node | undefined): boolean {
  if (!node || 'A_Const' in node || 'ParamRef' in node || 'SQLValueFunction' in node) return true;
  // Postgres allows no set-returning function inside these.
  if ('CoalesceExpr' in node || 'CaseExpr' in node) return true;
  if ('SubLink' in node) return isSingleValue(node.SubLink.testexpr);
  if ('TypeCast' in node) return isSingleValue(node.TypeCast.arg);
  if ('A_Expr' in node) return isSingleValue(node.A_Expr.lexpr) && isSingleValue(node.A_Expr.rexpr);
  const { funcname, args = [] } = unwrap(node, 'FuncCall') ?? {};
  return SINGLE_VALUE_FUNCTIONS.has(stringsOf(funcname).at(-1) ?? '') && args.every(isSingleValue);
}
