import type { FuncCall, RangeVar } from '@pgsql/types';
import type { Relation, Routine } from '../../catalog/catalog.js';
import { stringsOf } from '../../sql/ast.js';
import { seenColumns } from '../guards/seen-columns.js';
import { typeByOid } from '../names/types.js';
import type { Place } from '../query/place.js';
import { ownRoleOf, type Scope } from '../scope.js';
import { type Site, Surroundings } from '../system/surroundings.js';
import { Flow, holdsIdentifier } from './identifier-flow.js';

// Where a value of `regclass` or the like comes from: a cast, a call or a column. Each is followed from there.

/** `packed` says that the value is inside an array or a row. */
export const confineValue = (site: Site, packed: boolean, place: Place): void => flowOf(place)?.value(site, packed);

export function confineResult(call: FuncCall, routines: readonly Routine[], place: Place): void {
  const { scope } = place.draft;
  const types = routines.map(({ returnType }) => returnType).filter((type) => holdsIdentifier(type, scope));
  if (types.length === 0) return;
  const site = Surroundings.of(place.text.source).at('FuncCall', call.location);
  confineValue(
    site,
    types.some((type) => isPacked(type, scope)),
    place,
  );
}

export function confineColumns(table: RangeVar, relation: Relation, place: Place): void {
  const { scope } = place.draft;
  const columns = place.views ? relation.columns : seenColumns(relation, scope);
  const newNames = stringsOf(table.alias?.colnames);
  columns.forEach(({ name, type }, index) => {
    if (!holdsIdentifier(type, scope)) return;
    const site = Surroundings.of(place.text.source).at('RangeVar', table.location);
    flowOf(place)?.column(
      site,
      table.alias?.aliasname ?? table.relname,
      newNames[index] ?? name,
      isPacked(type, scope),
    );
  });
}

const isPacked = (type: number, scope: Scope) => typeByOid(type, scope)?.kind !== 'base';

const flows = new WeakMap<object, Flow>();

/** None under the tenant's own role, whose functions can look up any name anyway. */
function flowOf({ text, draft }: Place): Flow | undefined {
  if (ownRoleOf(draft.scope)) return undefined;
  const flow = flows.get(text) ?? new Flow(Surroundings.of(text.source), draft.scope);
  flows.set(text, flow);
  return flow;
}
