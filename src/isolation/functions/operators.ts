import type { A_Expr, CaseExpr, Node, SortBy, SubLink } from '@pgsql/types';
import { isUntyped, stringsOf, unwrap, unwrapAll } from '../../sql/ast.js';
import { displayName, requireSchema, schemasFor, writtenName } from '../names/schemas.js';
import { requireUnconcealed } from '../own-role/public-names.js';
import { type Place, positionOf } from '../query/place.js';
import { DISTANCE_OPERATORS } from '../query/vector-search.js';
import { missing } from '../refused.js';
import { ownRoleOf } from '../scope.js';
import { isAllowed } from './allowed.js';
import { isPlainlyBuiltIn } from './plain-operands.js';
import type { Operands } from './reach.js';

/** Records an operator that the statement names or implies. `checkReach` judges it once all types are known. */
export function useOperator(
  parts: readonly string[],
  operands: Operands,
  position: number | undefined,
  place: Place,
  operation?: A_Expr,
) {
  const { draft, early } = place;
  draft.measuresDistance ||= DISTANCE_OPERATORS.includes(parts.at(-1) ?? '');
  const key = `${operands.left} ${operands.right} ${early} ${parts.join('.')}`;
  if (draft.reach.operators.has(key)) return;
  const written = writtenName(parts, draft.scope, position);
  if (ownRoleOf(draft.scope)) {
    requireUnconcealed(written.schema, position, draft.scope);
    return;
  }
  requireSchema(written, draft.scope);
  const all = schemasFor(written, 'operators', draft.scope).flatMap(
    ({ operators }) => operators.get(written.name) ?? [],
  );
  if (all.length === 0) missing('42883', `operator does not exist: ${displayName(written)}`, { position });
  const candidates = all.filter(({ schema, routine }) => schema !== 'pg_catalog' || !routine.builtIn);
  draft.reach.computes ||= written.name === '||';
  const hasBarred = candidates.some(({ routine }) => !isAllowed(routine, draft.scope));
  if (hasBarred && operation && isPlainlyBuiltIn(operation, place)) return;
  draft.reach.operators.set(key, { ...operands, candidates, qualified: written.schema !== undefined, early, position });
}

/** A row or an IN list is compared member by member. */
function typingOf(node: Node | undefined): 'typed' | 'untyped' {
  const members = unwrap(node, 'List')?.items ?? unwrap(node, 'RowExpr')?.args;
  const untyped = members
    ? members.some((member) => typingOf(member) === 'untyped')
    : isUntyped(node) ||
      ('CollateClause' in (node ?? {}) && typingOf(unwrap(node, 'CollateClause')?.arg) === 'untyped');
  return untyped ? 'untyped' : 'typed';
}

export function checkOperation(operation: A_Expr, place: Place): void {
  const { kind, name, lexpr, rexpr } = operation;
  const operands: Operands = { left: lexpr ? typingOf(lexpr) : 'absent', right: typingOf(rexpr) };
  const bounds = kind?.includes('NOT_BETWEEN') ? [['<'], ['>']] : [['>='], ['<=']];
  for (const operator of kind?.includes('BETWEEN') ? bounds : [stringsOf(name)]) {
    useOperator(operator, operands, positionOf(operation, place), place, operation);
  }
}

export function checkSubLink(link: SubLink, place: Place): void {
  if (!link.testexpr) return;
  const operator = link.operName ? stringsOf(link.operName) : ['='];
  useOperator(operator, { left: typingOf(link.testexpr), right: 'typed' }, positionOf(link, place), place);
}

export function checkCase({ arg, args }: CaseExpr, place: Place): void {
  if (!arg) return;
  for (const when of unwrapAll(args, 'CaseWhen')) {
    useOperator(['='], { left: 'typed', right: typingOf(when.expr) }, positionOf(when, place), place);
  }
}

export function checkSortOperator(sort: SortBy, place: Place): void {
  if (sort.useOp) useOperator(stringsOf(sort.useOp), { left: 'typed', right: 'typed' }, positionOf(sort, place), place);
}
