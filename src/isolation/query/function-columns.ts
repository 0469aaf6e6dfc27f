import type { Node, RangeFunction } from '@pgsql/types';
import { itemsOf, stringsOf, unwrap, unwrapAll } from '../../sql/ast.js';
import { findRoutines } from '../functions/routines.js';
import { findType, typeByOid } from '../names/types.js';
import type { Scope } from '../scope.js';
import { type Columns, concatenated, exactly, UNKNOWN_COLUMNS } from './output-columns.js';

const ONE_COLUMN = exactly([undefined]);

/** In FROM, Postgres reads a plain `unnest(a, b)` as one call of its own `unnest` for each argument. */
export function isParallelUnnest(node: Node | undefined, definitions: Node | undefined): boolean {
  const call = unwrap(node, 'FuncCall');
  if (!call || itemsOf(definitions).length > 0 || (call.args?.length ?? 0) < 2) return false;
  const isPlain = Object.keys(call).every((field) => ['funcname', 'args', 'funcformat', 'location'].includes(field));
  return isPlain && call.funcname?.length === 1 && stringsOf(call.funcname)[0] === 'unnest';
}

/** The columns of functions in FROM, where a definition list or a plain result type tells them. */
export function functionColumns(range: RangeFunction, scope: Scope): Columns {
  const parts = (range.functions ?? []).map(itemsOf).map(([call, own]) => {
    const definitions = unwrapAll(range.coldeflist ?? itemsOf(own), 'ColumnDef');
    return definitions.length > 0 ? exactly(definitions.map(({ colname }) => colname)) : resultColumns(call, scope);
  });
  return concatenated(range.ordinality ? [...parts, exactly(['ordinality'])] : parts);
}

function resultColumns(node: Node | undefined, scope: Scope): Columns {
  const { funcname, args = [] } = unwrap(node, 'FuncCall') ?? {};
  const written = nameOf(funcname);
  if (written.name === 'unnest') {
    return concatenated(args.map((array) => (isScalarArray(array, scope) ? ONE_COLUMN : UNKNOWN_COLUMNS)));
  }
  const results = findRoutines(written, args.length, scope).map(({ returnType }) => typeByOid(returnType, scope));
  return results.length > 0 && results.every((type) => type?.kind === 'base') ? ONE_COLUMN : UNKNOWN_COLUMNS;
}

function isScalarArray(array: Node, scope: Scope): boolean {
  const typeName = unwrap(array, 'TypeCast')?.typeName;
  if (typeName?.arrayBounds) return ['base', 'enum'].includes(findType(nameOf(typeName.names), scope)?.kind ?? '');
  return unwrap(array, 'A_ArrayExpr')?.elements?.every((element) => 'A_Const' in element) ?? false;
}

function nameOf(parts: readonly Node[] | undefined) {
  const names = stringsOf(parts);
  return { schema: names.at(-2), name: names.at(-1) ?? '', position: undefined };
}
