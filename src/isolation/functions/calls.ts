import type { FuncCall, RangeTableSample } from '@pgsql/types';
import type { Routine } from '../../catalog/catalog.js';
import { required, stringsOf, unwrap } from '../../sql/ast.js';
import { isHarmlessMember } from '../lists/extensions.js';
import {
  displayName,
  isLabel,
  isSystemSchema,
  pinSchema,
  requireSchema,
  type WrittenName,
  writtenName,
} from '../names/schemas.js';
import { findType } from '../names/types.js';
import { visitOpenCall } from '../own-role/calls.js';
import { type Place, positionOf } from '../query/place.js';
import { isProvablyColumn, outwards, pathOf } from '../query/resolve.js';
import { walkFields } from '../query/walk.js';
import { missing } from '../refused.js';
import { disguiseCall } from '../system/as-public.js';
import { isAllowed, refuseRoutine } from './allowed.js';
import { handleBuiltin } from './builtin-handlers.js';
import { confineResult } from './identifier-sources.js';
import { checkNewerSyntax } from './newer-syntax.js';
import { findRoutines, noteRoutines } from './routines.js';
import { useType } from './type-names.js';

export function visitCall(call: FuncCall, place: Place): void {
  if (visitOpenCall(call, place)) return;
  const { draft } = place;
  const { scope } = draft;
  const written = { ...writtenName(stringsOf(call.funcname), scope, positionOf(call, place)), inView: !!place.views };
  if (!isLabel(written, scope)) requireSchema(written, scope);
  // These are keywords to the parser, which names the schema itself. To an older server they are plain names.
  if (written.name === 'json_object') checkNewerSyntax(written.name, 16, place);
  if (written.name === 'system_user' && call.funcformat === 'COERCE_SQL_SYNTAX') return;

  const count = (call.args?.length ?? 0) + (call.agg_within_group ? (call.agg_order?.length ?? 0) : 0);
  const candidates = findRoutines(written, count, scope);
  const allowed = candidates.filter((routine) => isAllowed(routine, scope));
  const builtIn = candidates.find((routine) => routine.builtIn && isSystemSchema(routine.schema));
  confineResult(call, candidates, place);
  const before = draft.exposure.references.length;
  const onEarlyRow = () => place.early && draft.exposure.references.length > before;
  if (builtIn && allowed.length === 0) {
    handleBuiltin(call, builtIn, place);
    noteRoutines([builtIn], onEarlyRow() || mayRunForEarlyRow(place), draft);
    return;
  }

  walkFields(call, place, { over: 'WindowDef' });
  const isOpaque = allowed.some((routine) => !routine.builtIn && !isHarmlessMember(routine));
  noteRoutines(allowed, onEarlyRow() || (isOpaque && mayRunForEarlyRow(place)), draft);
  // With one argument, `name(x)` can also be a cast to the type `name`, or the column `x.name`.
  const type = count === 1 ? findType(written, scope) : undefined;
  const castsTo = type?.kind === 'composite' ? undefined : type;
  if (castsTo) useType(castsTo, written.position, place);
  if (count === 1 && allowed.length === candidates.length && isProjection(call, written, place)) {
    draft.reach.mentioned.add(written.name);
    return;
  }

  if (candidates.length === 0) pin(call, written, castsTo?.schema ?? refuseUnknown(written), place);
  else {
    const schema =
      schemaToPin(candidates, allowed, written) ?? (isLabel(written, scope) ? allowed[0]?.schema : undefined);
    if (schema !== undefined) pin(call, written, schema, place);
  }
  if (builtIn) disguiseCall(call, builtIn.name, place);
}

/** Whatever its arguments, a call with a side effect tells of a row by running at all. */
function mayRunForEarlyRow(place: Place): boolean {
  // A WITH query or a view runs when it is first read, which may be from a condition.
  if (place.ctes || place.views) return place.early;
  return place.early && [...outwards(place)].some(({ level }) => level.roots.length > 0);
}

/** The schema to confine the call to. None if it must stay free to choose between allowed functions in several. */
function schemaToPin(candidates: readonly Routine[], allowed: readonly Routine[], { position }: WrittenName) {
  const barred = candidates.filter((routine) => !allowed.includes(routine));
  const schemas = [...new Set(allowed.map(({ schema }) => schema))];
  if (barred.length === 0) return schemas.length === 1 ? schemas[0] : undefined;
  const clean = schemas.find((schema) => barred.every((routine) => routine.schema !== schema));
  // Pinned elsewhere, a call would pass over an extension's overload, and `replace` on a citext would heed case.
  const skipsExtension = allowed.some((routine) => routine.extension !== undefined && routine.schema !== clean);
  return (skipsExtension ? undefined : clean) ?? refuseRoutine(required(barred[0]), position);
}

function pin(call: FuncCall, written: WrittenName, schema: string, { text }: Place): void {
  if (written.schema !== schema) pinSchema(text, call.location, call.funcname?.length ?? 0, schema);
}

function isProjection({ args }: FuncCall, { schema, name }: WrittenName, place: Place): boolean {
  if (schema !== undefined) return false;
  const [argument] = args ?? [];
  if (unwrap(argument, 'RowExpr')) return /^f\d+$/.test(name);
  const row = pathOf(unwrap(argument, 'ColumnRef') ?? {});
  const qualifier = row.at(-1) === undefined ? row.slice(0, -1) : row.length === 1 ? row : [];
  return qualifier.length > 0 && isProvablyColumn([...qualifier, name], place);
}

function refuseUnknown(written: WrittenName): never {
  missing('42883', `function ${displayName(written)} does not exist`, {
    hint: 'No function matches the given name and number of arguments.',
    position: written.position,
  });
}

/** A TABLESAMPLE method is a function too. */
export function checkSampleMethod(sample: RangeTableSample, place: Place): void {
  const { scope } = place.draft;
  const written = writtenName(stringsOf(sample.method), scope, positionOf(sample, place));
  requireSchema(written, scope);
  const methods = findRoutines(written, 1, scope);
  if (methods.length === 0) {
    missing('42704', `tablesample method ${displayName(written)} does not exist`, { position: written.position });
  }
  // Postgres runs it only if it returns `tsm_handler`, which among the built-ins means SYSTEM or BERNOULLI.
  const barred = methods.find((method) => !method.builtIn && !isAllowed(method, scope));
  if (barred && !methods[0]?.builtIn) refuseRoutine(barred, written.position);
}
