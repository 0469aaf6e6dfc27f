import { FIRST_USER_OID } from '../../catalog/members.js';
import { isDeclarable, ownSchemaOf, typeByOid } from '../../isolation/index.js';
import { SqlError } from '../../wire/sql-error.js';
import type { ClientStatement } from './prepared.js';
import type { Run } from './run.js';

// Postgres infers a statement's parameter types once, and its client encodes every later value for those. The proxy
// prepares the statement again and again, perhaps after a column has changed its type, so it must not let them drift.

/** `described` may end with the parameters that the proxy added. */
export function settleTypes(statement: ClientStatement, run: Run, described: readonly number[] | undefined): void {
  if (!described || described.length === run.boundSlots) return;
  const { scope, database } = run.target;
  const types = described.slice(0, described.length - run.boundSlots);
  statement.settled = {
    types,
    catalogued: types.filter((oid) => oid >= FIRST_USER_OID && typeByOid(oid, scope)),
    database: database.name,
    schema: ownSchemaOf(scope),
    inferredFor: statement.settled ? undefined : run.plan,
  };
}

export const keepsTypes = ({ settled }: ClientStatement, described: readonly number[]): boolean =>
  settled?.types.every((oid, index) => oid === described[index]) === true;

/** The types to declare, so that Postgres reads the client's values as the client means them. */
export function typesToDeclare({ types: declared, settled }: ClientStatement, { target }: Run): readonly number[] {
  if (!settled) return declared;
  const { scope, database } = target;
  const sameDatabase = settled.database === database.name;
  const kept = (oid: number): number | undefined => {
    if (oid >= FIRST_USER_OID && !sameDatabase) return undefined;
    if (isDeclarable(oid, scope)) return oid;
    const type = typeByOid(oid, scope);
    if (type?.kind === 'domain' && type.holds[0] !== undefined) return kept(type.holds[0]);
    // Another tenant's schema has types of its own, which Postgres must infer.
    if (type || settled.schema !== ownSchemaOf(scope) || !settled.catalogued.includes(oid)) return undefined;
    // Drivers prepare a statement again on this code and routine.
    throw new SqlError('0A000', 'cached plan must not change result type', {
      detail: 'The type of one of its parameters has been dropped.',
      routine: 'RevalidateCachedQuery',
    });
  };
  return settled.types.map((oid, index) => kept(oid) ?? declared[index] ?? 0);
}
