import type { Node } from '@pgsql/types';
import { checkTime } from '../../sql/allowance.js';
import { kindOf, type NodeKind } from '../../sql/ast.js';
import { unsupported } from '../refused.js';
import { followRows } from '../unseen/row-values.js';
import { Danger, worse } from './exposure.js';
import { type NodeRule, nodeRule } from './node-rules.js';
import { isFiltered, type Place } from './place.js';
import { followsConditions, type Risk, riskOf } from './risks.js';

const DANGERS: Record<Risk, Danger> = {
  none: Danger.none,
  fails: Danger.beforeLateFilter,
  quotes: Danger.beforeLateFilter,
  'fails-first': Danger.beforeAnyFilter,
};

/** Runs one step down the tree. */
export function descend<Result>({ draft }: Place, step: () => Result): Result {
  checkTime();
  draft.depth += 1;
  const result = step();
  draft.depth -= 1;
  return result;
}

/** Checks and rewrites an expression, or a list of them. */
export function walk(nodes: Node | readonly Node[] | undefined, place: Place): void {
  if (nodes === undefined) return;
  if (Array.isArray(nodes)) {
    for (const node of nodes) walk(node, place);
    return;
  }
  const kind = kindOf(nodes as Node);
  if (kind) walkAs(kind, (nodes as unknown as Record<NodeKind, object>)[kind], place);
}

/** For a node that comes without its wrapper. */
export function walkAs(kind: NodeKind, node: object, place: Place): void {
  const rule = nodeRule(kind) ?? refuseNode(kind);
  const { exposure } = place.draft;
  const before = exposure.references.length;
  const risk = riskOf(kind, node, place);
  const danger = worse(place.danger, DANGERS[risk]);
  const isLater = kind === 'FuncCall' && place.use !== 'key' && followsConditions(node, place);
  const inside = danger === place.danger && !isLater ? place : { ...place, danger, use: isLater ? 'key' : place.use };
  descend(place, () => {
    if (!rule.visit) walkFields(node, inside, rule.typed);
    else rule.visit(node, inside);
    rule.check?.(node, inside);
    if (place.draft.scope.rules.hidesTenantColumn) followRows(kind, node, inside);
  });
  if (exposure.references.length === before || isFiltered(place)) return;
  exposure.mayQuote ||= risk === 'quotes';
  exposure.mayCompute ||= risk !== 'none';
}

/** Walks every field that holds nodes, so one that a newer parser adds is refused rather than missed. */
export function walkFields(node: object, place: Place, typed?: NodeRule<object>['typed']): void {
  for (const [field, value] of Object.entries(node)) {
    if (typeof value !== 'object') continue;
    const kind = typed && Object.hasOwn(typed, field) ? (typed as Record<string, NodeKind>)[field] : undefined;
    if (kind) walkAs(kind, value, place);
    else walk(value, place);
  }
}

export function refuseNode(kind: string | undefined): never {
  unsupported('this form of SQL is not supported by the proxy', { detail: `It parses as ${kind}.` });
}

/** For a node whose fields are handled one by one: fails closed on any other. */
export function expectOnly<Fields extends object>(node: Fields, known: ReadonlySet<keyof Fields>): void {
  for (const field in node) if (!known.has(field)) refuseNode(field);
}
