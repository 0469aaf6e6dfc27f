import { effectiveScope } from '../names/pending.js';
import { typeByOid } from '../names/types.js';
import { EQUALS } from '../qualified-operators.js';
import { allSchemas, type Scope } from '../scope.js';
import { isOwnSchema } from '../system/visibility.js';
import { refuseDeclared } from './declared-types.js';

// The catalog has no oid yet for a type that the open transaction made, so Postgres must say whether one is such.

/** Whether a declared oid could be of such a type, and each of those could be declared. */
export function mayBeNewType(oid: number, given: Scope): boolean {
  if (!given.defined?.size || typeByOid(oid, given)) return false;
  const scope = effectiveScope(given);
  const made = allSchemas(scope).flatMap(({ types }) => [...types.values()].filter((type) => type.oid < 0));
  return made.length > 0 && made.every((type) => !refuseDeclared(type.oid, scope));
}

/** Fails unless each is the tenant's own, and alike for another's and for none. */
export const ownTypesCheck = (oids: readonly number[], scope: Scope): string =>
  `SELECT pg_catalog.quote_ident(given::pg_catalog.text)::pg_catalog.regtype
  FROM pg_catalog.unnest('{${oids}}'::pg_catalog.oid[]) given WHERE NOT EXISTS (
    SELECT FROM pg_catalog.pg_type t WHERE t.oid ${EQUALS} given AND ${isOwnSchema('t.typnamespace', scope)})`;
