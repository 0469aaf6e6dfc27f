import type { FuncCall, RangeVar, SelectStmt } from '@pgsql/types';
import type { Relation, Routine } from '../../catalog/catalog.js';
import { required, someNode, stringsOf, unwrap, unwrapAll } from '../../sql/ast.js';
import type { Source } from '../../sql/source.js';
import { isAllowed } from '../functions/allowed.js';
import { findRoutines } from '../functions/routines.js';
import { isExpanded } from '../guards/table-rules.js';
import { displayName } from '../names/schemas.js';
import type { Place } from '../query/place.js';
import { refuse, unsupported } from '../refused.js';
import type { Scope } from '../scope.js';
import { resolveInView, unfold } from './definition.js';

/** One of the simple views that lie between a write and its table. */
export interface Layer {
  readonly view: Relation;
  readonly source: Source;
  readonly select: SelectStmt;
  readonly from: RangeVar;
  readonly below: Relation;
}

const SIMPLE_CLAUSES = ['targetList', 'fromClause', 'whereClause', 'sortClause', 'lockingClause', 'op', 'limitOption'];

/** From the view down to the table. Refuses a view that Postgres would not write by itself. */
export function layersOf(view: Relation, place: Place): Layer[] {
  const { scope } = place.draft;
  if (view.rewritesWrites) {
    unsupported(`a trigger or a rule decides what a write to "${displayName(view)}" does`, {
      detail: 'The proxy cannot see which rows it would change.',
      hint: 'Write to its table, or under `tables` give the view a `column`.',
    });
  }
  const { select, inside } = unfold(view, place);
  const from = select.fromClause?.length === 1 ? unwrap(select.fromClause[0], 'RangeVar') : undefined;
  if (!from || Object.keys(select).some((clause) => !SIMPLE_CLAUSES.includes(clause)) || aggregates(select, scope)) {
    refuse('syntax', '55000', `"${displayName(view)}" is not automatically updatable`, {
      detail: 'It does not select plain rows from a single table or view.',
    });
  }
  const below = resolveInView(from, inside);
  const layer = { view, source: inside.text.source, select, from, below };
  return isExpanded(below, scope) ? [layer, ...layersOf(below, inside)] : [layer];
}

function routinesOf({ funcname }: FuncCall, scope: Scope): readonly Routine[] {
  const [name = '', schema = 'pg_catalog'] = stringsOf(funcname).reverse();
  return findRoutines({ schema, name, position: undefined, inView: true }, undefined, scope);
}

function aggregates({ targetList }: SelectStmt, scope: Scope): boolean {
  return someNode(targetList, (node) => {
    if ('SelectStmt' in node) return 'skip';
    if (!('FuncCall' in node)) return 'JsonArrayAgg' in node || 'JsonObjectAgg' in node;
    return routinesOf(node.FuncCall, scope).some(({ kind }) => kind === 'aggregate' || kind === 'window');
  });
}

/** Whether Postgres may run the definition as it stands: it reads nothing else, and has no call to rewrite or fence. */
export function needsNoRewrite({ select, from }: Layer, scope: Scope): boolean {
  if (from.alias?.colnames) return false;
  return !someNode(select, (node) => {
    if (!('FuncCall' in node)) return 'SelectStmt' in node;
    return routinesOf(node.FuncCall, scope).some((routine) => routine.volatile || !isAllowed(routine, scope));
  });
}

/** The columns of the relation below, as the definition names them. */
export function namesBelow({ from, below }: Layer): string[] {
  const aliases = stringsOf(from.alias?.colnames);
  return below.columns.map(({ name }, index) => aliases[index] ?? name);
}

/** The table's column that a column of the top view plainly is. Undefined if it is computed, or is not there. */
export function columnBeneath([layer, ...lower]: readonly Layer[], name: string): string | undefined {
  if (!layer) return name;
  const index = layer.view.columns.findIndex((column) => column.name === name);
  const { val } = unwrapAll(layer.select.targetList, 'ResTarget')[index] ?? {};
  const written = unwrap(unwrap(val, 'ColumnRef')?.fields?.at(-1), 'String')?.sval;
  const column = written === undefined ? undefined : layer.below.columns[namesBelow(layer).indexOf(written)];
  return column && columnBeneath(lower, column.name);
}

export const tableBeneath = (layers: readonly Layer[]): Relation => required(layers.at(-1)).below;
