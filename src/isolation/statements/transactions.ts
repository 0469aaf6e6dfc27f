import type { TransactionStmt } from '@pgsql/types';
import { required } from '../../sql/ast.js';
import type { Command, Effect } from '../plan.js';
import type { Place } from '../query/place.js';
import { refuse } from '../refused.js';

export function planTransaction(statement: TransactionStmt, { draft }: Place): Command {
  draft.effects.push(effectOf(statement));
  return 'transaction';
}

function effectOf({ kind, options, chain = false, savepoint_name: name }: TransactionStmt): Effect {
  switch (kind) {
    case 'TRANS_STMT_BEGIN':
    case 'TRANS_STMT_START':
      return { kind: 'begin', hasOptions: options !== undefined };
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
