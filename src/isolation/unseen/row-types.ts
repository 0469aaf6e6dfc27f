import type { Relation, Routine } from '../../catalog/catalog.js';
import { stringsOf, unwrap } from '../../sql/ast.js';
import { findRoutines } from '../functions/routines.js';
import { findType } from '../names/types.js';
import type { Scope } from '../scope.js';
import { nodeAt, type Site } from '../system/surroundings.js';

const written = (parts: readonly string[]) => ({ schema: parts.at(-2), name: parts.at(-1) ?? '', position: undefined });

export const takesRowType = (routines: readonly Routine[], index: number | undefined, { rowType }: Relation): boolean =>
  routines.some(({ argumentTypes }) =>
    index === undefined ? argumentTypes.includes(rowType) : argumentTypes[index] === rowType,
  );

/** Whether what takes the value here wants the table's own type, which has the tenant column. */
export function needsRowType({ parent, field, index }: Site, relation: Relation, scope: Scope): boolean {
  const isNamed = parent?.kind === 'NamedArgExpr';
  const call = nodeAt(isNamed ? parent.parent : field === 'args' ? parent : undefined, 'FuncCall');
  if (call) {
    const routines = findRoutines(written(stringsOf(call.funcname)), call.args?.length, scope);
    return takesRowType(routines, isNamed ? undefined : index, relation);
  }
  const name = unwrap(nodeAt(parent, 'A_Indirection')?.indirection?.[0], 'String')?.sval;
  if (name !== undefined) return takesRowType(findRoutines(written([name]), 1, scope), 0, relation);
  const cast = nodeAt(parent, 'TypeCast')?.typeName;
  return cast !== undefined && findType(written(stringsOf(cast.names)), scope)?.oid === relation.rowType;
}
