import type { Relation } from '../../catalog/catalog.js';
import type { Draft } from '../draft.js';
import { descendantsOf } from '../guards/table-rules.js';
import { ownsDatabase } from '../scope.js';

/** The operators by which pgvector's indexes can order rows. */
export const DISTANCE_OPERATORS: readonly string[] = ['<->', '<#>', '<=>', '<+>', '<~>', '<%>'];

/**
 * An approximate index yields so many candidates and then stops, even in an iterative scan. If other tenants' rows
 * are nearer, none may be left for this one. A fence keeps the index out of the plan. Call it after the walk.
 */
export function mustSearchExactly(relation: Relation, { scope, measuresDistance }: Draft): boolean {
  if (!measuresDistance || scope.rules.searchesApproximately || ownsDatabase(scope)) return false;
  const tables = [relation, ...descendantsOf(relation, scope.catalog)];
  return tables.some(({ indexes }) => indexes?.some(({ isApproximate }) => isApproximate));
}
