import type { RangeVar } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import type { Action } from '../../config/config.js';
import { required } from '../../sql/ast.js';
import { tableSpan } from '../../sql/extents.js';
import { quoteQualified } from '../../sql/quote.js';
import type { TenantColumn } from '../guards/tenant-column.js';
import { qualifyTable } from '../names/relations.js';
import { type Place, positionOf } from '../query/place.js';
import { visitSelect } from '../query/select.js';
import { unsupported } from '../refused.js';
import { requireAction } from '../roles/grants.js';
import { blamingView, unfold } from '../views/definition.js';
import { columnBeneath, type Layer, layersOf, needsNoRewrite, tableBeneath } from '../views/layers.js';
import { hasConditions } from './protection.js';
import { type Destination, onlyInserts, tableProtection } from './target.js';

/**
 * A view that shows the tenant column and needs no rewriting is written as it is, so that Postgres applies its
 * defaults and check option. A write to any other goes to the table beneath.
 */
export function viewDestination(
  table: RangeVar,
  view: Relation,
  actions: readonly Action[],
  place: Place,
): Destination {
  const { draft, text } = place;
  return blamingView(view, positionOf(table, place), place, () => {
    const layers = layersOf(view, place);
    const relation = tableBeneath(layers);
    const { inh } = required(layers.at(-1)).from;
    for (const layer of layers) for (const action of actions) requireAction(layer.view, action, undefined, draft.scope);
    const protection = tableProtection(relation, inh === true, actions, undefined, place);
    const { tenant } = protection;
    const isPlain = !hasConditions(protection) && protection.hidden.length === 0;
    const shown = tenant && shownTenantColumn(layers, tenant);
    const isChecked =
      actions.some((action) => action === 'insert' || action === 'update') &&
      layers.some((layer) => layer.view.checkOption);
    const canStay = isPlain && (shown || !tenant) && layers.every((layer) => needsNoRewrite(layer, draft.scope));

    // A view runs as its owner, whom row security does not bind.
    if (canStay && (isChecked || !draft.scope.rules.hardened)) {
      const { select, inside } = unfold(view, place);
      visitSelect(select, inside, 'inner');
      qualifyTable(table, view, place);
      return { ...protection, relation: view, tenant: shown };
    }
    if (isChecked) {
      unsupported('the proxy cannot apply its CHECK OPTION', {
        detail:
          'That needs a view which shows the tenant column once, has no subquery or volatile function, and whose table has no `where` or `hide`.',
        hint: 'Change the view, or write to its table.',
      });
    }
    // The view's own conditions read the table.
    if (!onlyInserts(actions)) requireAction(relation, 'select', undefined, draft.scope);
    let alias = '_pw_row';
    while (text.source.text.toLowerCase().includes(alias)) alias += '_';
    const only = inh || onlyInserts(actions) ? '' : 'ONLY ';
    text.replace(tableSpan(text.tokens, table), `${only}${quoteQualified(relation)} AS ${alias}`);
    return { ...protection, relation, redirect: { layers, alias } };
  });
}

/** Shown twice, it could be set through the name that is not guarded. */
function shownTenantColumn(layers: readonly Layer[], tenant: TenantColumn): TenantColumn | undefined {
  const showing = (from: readonly Layer[]) =>
    required(from[0]).view.columns.filter(({ name }) => columnBeneath(from, name) === tenant.column.name);
  if (layers.some((_, depth) => showing(layers.slice(depth)).length !== 1)) return undefined;
  const { name } = required(showing(layers)[0]);
  return { ...tenant, relation: required(layers[0]).view, column: { ...tenant.column, name } };
}
