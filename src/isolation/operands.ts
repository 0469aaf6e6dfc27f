import type { Node, TypeName } from '@pgsql/types';
import { stringsOf, unwrap } from '../sql/ast.js';
import { readConstant } from './constants.js';
import type { Operand } from './plan.js';

/** The value of a constant or a parameter, looking through casts to the named built-in types, which keep it as it is. */
export function operandOf(node: Node | undefined, casts: readonly string[]): Operand | undefined {
  const cast = unwrap(node, 'TypeCast');
  if (cast) return isPlainCast(cast.typeName, casts) ? operandOf(cast.arg, casts) : undefined;
  const parameter = unwrap(node, 'ParamRef');
  if (parameter) return parameter.number ? { kind: 'parameter', number: parameter.number } : undefined;
  const value = readConstant(unwrap(node, 'A_Const'));
  return value === undefined ? undefined : { kind: 'constant', value };
}

function isPlainCast(type: TypeName | undefined, casts: readonly string[]): boolean {
  if (!type || type.typmods || type.arrayBounds) return false;
  const [name = '', schema = 'pg_catalog', database] = stringsOf(type.names).reverse();
  return schema === 'pg_catalog' && database === undefined && casts.includes(name);
}

export const TEXT_CASTS = ['text', 'varchar'];
