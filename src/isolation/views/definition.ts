import type { RangeVar, SelectStmt } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import { required, unwrap } from '../../sql/ast.js';
import { TOO_COMPLEX } from '../../sql/parser.js';
import { Splicer } from '../../sql/splicer.js';
import type { Draft } from '../draft.js';
import { readPassage } from '../meaning/passage.js';
import { viewMeaning } from '../meaning/view-meaning.js';
import { noteRelation } from '../names/relations.js';
import { displayName, visibleSchema } from '../names/schemas.js';
import { type Place, startOf } from '../query/place.js';
import { missing, refuse, ThrownRefusal } from '../refused.js';

/** Views that each name the last one twice double at every step, so one statement may unfold only this much text. */
const MAX_UNFOLDED = 400_000;
const COST_OF_A_PARSE = 100;
const MAX_NESTING = 100;

const unfolded = new WeakMap<Draft, number>();

export interface Unfolded {
  readonly select: SelectStmt;
  /** In the view's own text, where none of the client's names are in scope. */
  readonly inside: Place;
}

/** Parses a view's query, or one made from a piece of it. */
export function unfold(view: Relation, place: Place, query = view.definition): Unfolded {
  const { draft, early, use, danger, views = [] } = place;
  if (query === undefined) {
    missing('55P03', 'its definition could not be read', {
      detail: 'Another session holds a lock on it, or on one of its tables.',
      hint: 'Try again.',
    });
  }
  if (views.includes(view)) refuse('syntax', '42P17', 'infinite recursion detected in its definition');
  const total = (unfolded.get(draft) ?? 0) + query.length + COST_OF_A_PARSE;
  if (total > MAX_UNFOLDED || views.length > MAX_NESTING) refuse('too_large', '54000', TOO_COMPLEX);
  unfolded.set(draft, total);

  // A piece is cut from text that has been through this already.
  const { source, root } = query === view.definition ? viewMeaning(view, query, draft.scope) : readPassage(query);
  const select = required(unwrap(root, 'SelectStmt'));
  const text = new Splicer(source);
  return {
    select,
    inside: { ...startOf(draft, text), early, use, danger, views: [...views, view] },
  };
}

/** A refusal from inside a view names the one that the client wrote, and points at it. */
export function blamingView<Result>(view: Relation, position: number | undefined, place: Place, step: () => Result) {
  if (place.views) return step();
  try {
    return step();
  } catch (error) {
    if (!(error instanceof ThrownRefusal)) throw error;
    const message = `in view "${displayName(view)}": ${error.refusal.message}`;
    throw new ThrownRefusal({ ...error.refusal, message, position });
  }
}

/** A name in a definition is exact: it is qualified unless it is in `pg_catalog`, and no tenant's table shadows it. */
export function resolveInView({ schemaname = 'pg_catalog', relname = '' }: RangeVar, { draft }: Place): Relation {
  const relation =
    visibleSchema(schemaname, draft.scope)?.relations.get(relname) ??
    missing('42P01', 'it reads a relation that is not available to this tenant');
  noteRelation(relation, draft);
  return relation;
}
