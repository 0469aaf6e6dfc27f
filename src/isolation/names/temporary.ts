import type { Relation } from '../../catalog/catalog.js';
import type { Scope } from '../scope.js';
import { uncatalogued } from './pending.js';
import type { WrittenName } from './schemas.js';

/** Postgres's name for the session's own temporary schema. Nothing under it can be another client's. */
export const TEMPORARY_SCHEMA = 'pg_temp';

/** The catalog cannot see a temporary table, so its columns are not known. */
export function findTemporary({ schema = TEMPORARY_SCHEMA, name }: WrittenName, scope: Scope): Relation | undefined {
  if (schema !== TEMPORARY_SCHEMA || !scope.temporary?.has(name)) return undefined;
  return uncatalogued({ schema, name }, 'table');
}
