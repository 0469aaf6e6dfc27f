import type { Node } from '@pgsql/types';
import { stringsOf, unwrap, unwrapAll } from '../../sql/ast.js';
import type { Draft } from '../draft.js';
import type { Answer, Effect } from '../plan.js';
import { isHeldSetting } from '../setting-policy.js';

const TRANSACTION_TAGS: Readonly<Record<string, string>> = {
  TRANS_STMT_BEGIN: 'BEGIN',
  TRANS_STMT_START: 'START TRANSACTION',
  TRANS_STMT_COMMIT: 'COMMIT',
  TRANS_STMT_ROLLBACK: 'ROLLBACK',
};

const setsHeld = (effect: Effect) =>
  effect.kind === 'set' && effect.name.kind === 'constant' && isHeldSetting(effect.name.value ?? '');

/** The reply to a statement that needs nothing of Postgres but the proxy's own state. */
export function answerTo(statement: Node, { effects, tag }: Draft): Answer | undefined {
  if (tag && effects[0]?.kind === 'manage') return { tag, columns: [] };
  if ('TransactionStmt' in statement) {
    const { kind = '', chain } = statement.TransactionStmt;
    const known = TRANSACTION_TAGS[kind];
    return known && !chain ? { tag: known, columns: [] } : undefined;
  }
  if (effects.length === 0 || !effects.every(setsHeld)) return undefined;
  if ('VariableSetStmt' in statement)
    return { tag: statement.VariableSetStmt.kind === 'VAR_RESET' ? 'RESET' : 'SET', columns: [] };
  const targets = unwrapAll(unwrap(statement, 'SelectStmt')?.targetList, 'ResTarget');
  const isPlainCall = (value: Node | undefined) => {
    const { funcname, args = [] } = unwrap(value, 'FuncCall') ?? {};
    return stringsOf(funcname).at(-1) === 'set_config' && args.every((node) => 'A_Const' in node || 'ParamRef' in node);
  };
  if (targets.length !== effects.length || !targets.every(({ val }) => isPlainCall(val))) return undefined;
  return { tag: 'SELECT 1', columns: targets.map(({ name = 'set_config' }) => name) };
}
