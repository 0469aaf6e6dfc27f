import type { Node, ResTarget } from '@pgsql/types';
import { isStar, kindOf, required, someNode } from '../../sql/ast.js';
import type { Origin, Origins, Reference } from './exposure.js';
import type { Level } from './level.js';
import { targetColumns } from './output-columns.js';

/** What each column of a select list is computed from. `references` are those of each item. */
export function targetOrigins(
  targets: readonly ResTarget[],
  references: readonly Reference[][],
  level: Level,
): Origins {
  const { depth } = level.query;
  let known: { readonly all: Origin[]; readonly byColumn: Origin[] | undefined } | undefined;
  const workOut = () => {
    const all = targets.map(({ val }, at) => ({
      depth,
      references: required(references[at]),
      isStrict: isStrict(val),
    }));
    const widths = targets.map((target) => targetColumns(target, level));
    if (!widths.every(({ complete }) => complete)) return { all, byColumn: undefined };
    const byColumn = all.flatMap((origin, at) =>
      isStar(targets[at]?.val) ? required(widths[at]).names.map((name) => narrowed(origin, name)) : [origin],
    );
    return { all, byColumn };
  };
  return (index) => {
    known ??= workOut();
    const origin = index === undefined ? undefined : known.byColumn?.[index];
    return origin ? [origin] : known.all;
  };
}

/** One column of a `*`. */
const narrowed = (star: Origin, name: string | undefined): Origin => ({
  ...star,
  references: star.references.map(({ path, place }) => ({ path: [...path.slice(0, -1), name], place })),
});

const STRICT_KINDS: readonly (string | undefined)[] = [
  'ColumnRef',
  'A_Star',
  'A_Const',
  'ParamRef',
  'TypeCast',
  'String',
];

const isStrict = (value: Node | undefined): boolean =>
  !someNode(value, (node) =>
    'A_Expr' in node ? node.A_Expr.kind !== 'AEXPR_OP' : !STRICT_KINDS.includes(kindOf(node)),
  );
