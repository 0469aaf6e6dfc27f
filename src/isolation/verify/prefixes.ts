import type { FuncCall, Node } from '@pgsql/types';
import { stringsOf, unwrap, unwrapAll } from '../../sql/ast.js';
import { builtInArguments } from './lookups.js';
import { demand } from './requirements.js';
import type { Evidence } from './row-conditions.js';

// Advisory locks and channels are one space for a database, so each name must begin with the tenant's prefix.

function beginsWithPrefix(node: Node | undefined, evidence: Evidence): boolean {
  if (!node) return false;
  if ('A_Const' in node) return evidence.namespaceHoles.has(node.A_Const.location ?? 0);
  const { name, lexpr } = unwrap(node, 'A_Expr') ?? {};
  const first = stringsOf(name).join('.') === 'pg_catalog.||' ? lexpr : unwrap(node, 'TypeCast')?.arg;
  return beginsWithPrefix(first, evidence);
}

/** The key must be `CAST(CAST('x' || left(encode(sha256(convert_to(prefix || …)))) …))`. */
export function verifyLockCall({ args: [key, another] = [] }: FuncCall, evidence: Evidence): void {
  if (!key) return;
  let part = unwrap(unwrap(unwrap(key, 'TypeCast')?.arg, 'TypeCast')?.arg, 'A_Expr')?.rexpr;
  for (const step of ['left', 'encode', 'sha256', 'convert_to']) part = builtInArguments(part, step)?.[0];
  demand(!another && beginsWithPrefix(part, evidence), "an advisory lock could be another tenant's");
}

/** The channel must be `(SELECT CASE … END FROM (SELECT prefix, …) …)`. */
export function verifyNotifyCall({ args: [channel] = [] }: FuncCall, evidence: Evidence): void {
  const { targetList, fromClause } = unwrap(unwrap(channel, 'SubLink')?.subselect, 'SelectStmt') ?? {};
  const given = unwrap(unwrap(fromClause?.[0], 'RangeSubselect')?.subquery, 'SelectStmt');
  const [result, prefix] = [targetList, given?.targetList].map((list) => unwrapAll(list, 'ResTarget')[0]?.val);
  demand(unwrap(result, 'CaseExpr') && beginsWithPrefix(prefix, evidence), "a channel could be another tenant's");
}
