import type { CreateTableAsStmt, Node, RefreshMatViewStmt, ViewStmt } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import { required, unwrap } from '../../sql/ast.js';
import { relationNameSpan } from '../../sql/extents.js';
import { spanOf } from '../../sql/tokens.js';
import { uncatalogued } from '../names/pending.js';
import { isSystemSchema } from '../names/schemas.js';
import type { Command } from '../plan.js';
import type { Place } from '../query/place.js';
import { visitSelect } from '../query/select.js';
import { forbid, unsupported } from '../refused.js';
import { ownsDatabase } from '../scope.js';
import { statementSpan } from '../statements/stand-in.js';
import { unfold } from '../views/definition.js';
import { needsGuards } from '../views/expand.js';
import { confineRefresh } from './dependencies.js';
import { alterRelation, createRelation, isOwn, refuseDefinition, refuseShared, requireDdl } from './own-names.js';
import { recordRelation, refuseLaterEffects, touch } from './record.js';
import { recordCreated } from './tables.js';

export function planCreateView({ view, query, withCheckOption }: ViewStmt, place: Place): Command {
  const own = createRelation(required(view), false, place);
  if (own.known && !isOwn(own.known, place.draft.scope)) refuseShared(own.known);
  visitStoredQuery(query, place);
  if (!readsOnlyOwn(place)) {
    if (withCheckOption !== 'NO_CHECK_OPTION') unsupported('a view over a `global` table cannot have a CHECK OPTION');
    // Postgres writes through no subquery. A write that was planned for an earlier table of this name may be waiting.
    const { tokens } = place.text;
    const as = tokens.seek(relationNameSpan(tokens, required(view)).last + 1, 'as');
    place.text.wrap(spanOf(as + 1, statementSpan(tokens).last), 'SELECT * FROM (', ') read_only');
  }
  recordRelation(uncatalogued(own, 'materialized-view'), place);
  return 'ddl';
}

export function planMaterializedView({ into, query, if_not_exists }: CreateTableAsStmt, place: Place): Command {
  const own = createRelation(required(into?.rel), false, place);
  visitStoredQuery(query, place);
  recordCreated(own, uncatalogued(own, 'materialized-view'), if_not_exists, place);
  return 'ddl';
}

const readsOnlyOwn = ({ draft }: Place) => [...draft.reach.relations].every((each) => isOwn(each, draft.scope));

/** A statement that was planned for an earlier table of the new name would meet the view, with no guard. */
export function checkRenamedView(view: Relation, place: Place): void {
  const { select, inside } = unfold(view, place);
  visitStoredQuery({ SelectStmt: select }, inside);
  if (!readsOnlyOwn(place) || needsGuards(inside.text)) {
    refuseDefinition('rename a view that reads what tenants share', place.draft.scope);
  }
}

/** A stored query must be safe with no filter, since it outlives the tenant's id and the rules. */
function visitStoredQuery(query: Node | undefined, place: Place): void {
  const { draft } = place;
  const { scope } = draft;
  draft.stores = 'lasting';
  draft.withScope(ownsDatabase(scope) ? { ...scope, tenancy: { kind: 'database', hasId: false } } : scope, () =>
    visitSelect(required(unwrap(query, 'SelectStmt')), place, 'inner'),
  );
  if (draft.filters || [...draft.reach.relations].some(({ schema }) => isSystemSchema(schema))) {
    forbid('statement', 'permission denied to define a view over a table that tenants share', {
      detail: "A view made through the proxy may read only the tenant's own tables and `global` ones.",
      hint: 'Put it in a migration, and run `partywall migrate`. The proxy filters such a view when it is read.',
    });
  }
  refuseLaterEffects(place);
}

export function planRefresh({ relation }: RefreshMatViewStmt, place: Place): Command {
  requireDdl(place.draft.scope);
  const own = alterRelation(required(relation), place);
  confineRefresh(own, place);
  touch(own, place);
  return 'ddl';
}
