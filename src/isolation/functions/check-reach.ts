import type { Cast, RoutineName } from '../../catalog/catalog.js';
import type { Draft } from '../draft.js';
import { comparesQuietly } from '../lists/extensions.js';
import { displayName } from '../names/schemas.js';
import { typeByOid, withHeldTypes } from '../names/types.js';
import { lookUpSchema } from '../scope.js';
import { isAllowed, refuseRoutine } from './allowed.js';
import { ReachableTypes, TYPE_OIDS } from './reachable-types.js';
import { noteRoutines } from './routines.js';

/** Refuses a statement that could run a function that is not allowed, through an operator, a cast or a domain. */
export function checkReach(draft: Draft): void {
  const { reach, scope } = draft;
  // Such a cast may be anywhere, and prints what it cannot read.
  draft.exposure.mayQuote ||= scope.catalog.hasOpenCasts;
  const converted = withHeldTypes([...reach.castTo, ...reach.assigned], scope);
  for (const oid of converted) {
    const type = typeByOid(oid, scope);
    for (const check of type?.checks ?? []) admit(check, `Domain ${type?.name}`, false, undefined, draft);
  }

  const uses = [...reach.operators.values()].filter(({ candidates }) => candidates.length > 0);
  if (uses.length === 0 && scope.catalog.casts.length === 0) return;
  // What an allowed operator returns can lead to another.
  for (let known = -1; known < reach.produced.size; ) {
    known = reach.produced.size;
    const types = new ReachableTypes(draft);
    for (const use of uses) {
      for (const operator of use.candidates.filter((candidate) => types.canChoose(candidate, use))) {
        admit(operator.routine, `Operator ${displayName(operator)}`, use.early, use.position, draft);
        // Even as a sort key, it could run before a filter.
        draft.exposure.mayQuote ||= !comparesQuietly(operator.routine);
      }
    }
    for (const cast of scope.catalog.casts.filter((candidate) => canCast(candidate, types, converted, draft))) {
      admit(cast.routine, 'A cast', true, undefined, draft);
    }
  }
}

function admit(routine: RoutineName, through: string, early: boolean, position: number | undefined, draft: Draft) {
  if (!isAllowed(routine, draft.scope)) refuseRoutine(routine, position, through);
  const schema = lookUpSchema(routine.schema, draft.scope);
  noteRoutines(schema?.routines.get(routine.name) ?? [], early, draft);
  if (early && !comparesQuietly(routine)) draft.exposure.distrustAll();
}

/** Built-ins such as `to_json` and `||` cast their argument to these. */
const CAST_BY_BUILT_INS: readonly number[] = [TYPE_OIDS.text, TYPE_OIDS.json, TYPE_OIDS.jsonb];

function canCast({ source, target, context }: Cast, types: ReachableTypes, converted: Set<number>, draft: Draft) {
  if (!types.has(source)) return false;
  const targetType = typeByOid(target, draft.scope);
  // `::t[]` is recorded as a cast to `t`.
  if (converted.has(target) || (targetType?.kind === 'array' && targetType.holds.some((oid) => converted.has(oid)))) {
    return true;
  }
  if (context === 'implicit') return types.has(target);
  if (types.isBuiltIn(source) || !types.isBuiltIn(target)) return false;
  // WHERE, LIMIT and subscripts convert as an assignment does.
  return context === 'assignment' || (draft.reach.computes && CAST_BY_BUILT_INS.includes(target));
}
