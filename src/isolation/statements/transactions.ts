import type { TransactionStmt } from '@pgsql/types';
import { required } from '../../sql/ast.js';
import { readInteger, readString } from '../constants.js';
import type { Command, Effect } from '../plan.js';
import type { Place } from '../query/place.js';
import { refuse } from '../refused.js';

export function planTransaction(statement: TransactionStmt, { draft }: Place): Command {
  draft.effects.push(effectOf(statement));
  return 'transaction';
}

/** Of two that conflict, the last counts. */
function modesOf(options: TransactionStmt['options'] = []) {
  const modes: { readOnly?: boolean; isolation?: string | undefined } = {};
  for (const option of options) {
    const { defname, arg } = 'DefElem' in option ? option.DefElem : {};
    const value = arg && 'A_Const' in arg ? arg.A_Const : undefined;
    if (defname === 'transaction_read_only') modes.readOnly = readInteger(value) === 1;
    if (defname === 'transaction_isolation') modes.isolation = readString(value);
  }
  return modes;
}

function effectOf({ kind, options, chain = false, savepoint_name: name }: TransactionStmt): Effect {
  switch (kind) {
    case 'TRANS_STMT_BEGIN':
    case 'TRANS_STMT_START':
      return { kind: 'begin', hasOptions: options !== undefined, ...modesOf(options) };
    case 'TRANS_STMT_COMMIT':
      return { kind: 'commit', chain };
    case 'TRANS_STMT_ROLLBACK':
      return { kind: 'rollback', chain };
    case 'TRANS_STMT_SAVEPOINT':
      return { kind: 'savepoint', name: required(name) };
    case 'TRANS_STMT_RELEASE':
      return { kind: 'release', name: required(name) };
    case 'TRANS_STMT_ROLLBACK_TO':
      return { kind: 'rollback-to', name: required(name) };
    default:
      return refuse('statement', '0A000', 'two-phase commit is not supported by the proxy', {
        detail: 'Any tenant could finish a prepared transaction.',
        hint: 'Use COMMIT.',
      });
  }
}
