import type { QualifiedName, Relation, RelationKind, Schema } from '../../catalog/catalog.js';
import { type Definition, definitionKey } from '../ddl/definition.js';
import { ownRoleOf, ownsDatabase, type Scope, tenantSchema, withOwnSchema } from '../scope.js';

/** A relation that the catalog cannot see as it now is. Its columns count as unknown. */
export const isUncatalogued = ({ oid }: Relation): boolean => oid === 0;

/** A view that the open transaction made. Its query was checked then, and it reads like a materialized one. */
export const isNewView = (relation: Relation): boolean =>
  isUncatalogued(relation) && relation.kind === 'materialized-view';

export const uncatalogued = ({ schema, name }: QualifiedName, kind: RelationKind): Relation => ({
  schema,
  name,
  oid: 0,
  kind,
  rowType: 0,
  columns: [],
  parents: [],
  primaryKey: [],
  foreignKeys: [],
  definition: undefined,
  extension: undefined,
  checkOption: undefined,
  rewritesWrites: false,
  hasOtherPolicies: false,
  hardenedBy: undefined,
});

/** The types from outside Postgres's core that it could hold in columns that the catalog does not list. */
export function unlistedTypes({ schema, name }: QualifiedName, { temporary, defined }: Scope): readonly number[] {
  if (schema === 'pg_temp') return temporary?.get(name) ?? [];
  const definition = defined?.get(definitionKey('relation', schema, name));
  return definition?.kind === 'relation' ? definition.types : [];
}

const settled = new WeakMap<Scope, Scope>();

/** The scope as a statement meets it: with its transaction's DDL applied, and no hardening where a role or a database is the tenant's own. */
export function effectiveScope(scope: Scope): Scope {
  const isApart = ownsDatabase(scope) || ownRoleOf(scope) !== undefined;
  if (!scope.defined?.size && !(isApart && (scope.rules.hardened || scope.role !== undefined))) return scope;
  let result = settled.get(scope);
  if (!result) {
    result = scope.defined?.size ? withDefinitions(scope, scope.defined) : scope;
    if (isApart) result = { ...result, rules: { ...scope.rules, hardened: false } };
    // Postgres knows nothing of a login's role, so the proxy must understand all that such a login runs.
    if (scope.role !== undefined) result = { ...result, tenancy: { ...result.tenancy, role: undefined } };
    settled.set(scope, result);
  }
  return result;
}

type Definitions = ReadonlyMap<string, Definition>;

function withDefinitions(scope: Scope, defined: Definitions): Scope {
  const ownSchema = tenantSchema(scope);
  if (ownSchema) return withOwnSchema(scope, redefine(ownSchema, defined));
  const schemas = new Map(scope.catalog.schemas);
  for (const name of new Set([...defined.values()].map(({ schema }) => schema))) {
    const empty = { name, relations: new Map(), routines: new Map(), operators: new Map(), types: new Map() };
    const own = defined.get(definitionKey('schema', name));
    if (own?.kind === 'schema' && !own.exists) schemas.delete(name);
    else schemas.set(name, redefine(schemas.get(name) ?? empty, defined));
  }
  return { ...scope, catalog: { ...scope.catalog, schemas } };
}

function redefine(schema: Schema, defined: Definitions): Schema {
  const [relations, types] = [new Map(schema.relations), new Map(schema.types)];
  [...defined.values()].forEach((entry, index) => {
    if (entry.schema !== schema.name || entry.kind === 'schema') return;
    if (entry.kind === 'relation') {
      if (entry.relation) relations.set(entry.name, entry.relation);
      else relations.delete(entry.name);
    } else if (!entry.type) types.delete(entry.name);
    // A new type needs an oid that is no other's.
    else types.set(entry.name, entry.type.oid > 0 ? entry.type : { ...entry.type, oid: -1 - index });
  });
  // TRUNCATE must not follow a key to what may now be another table of that name.
  for (const [name, relation] of relations) {
    const foreignKeys = relation.foreignKeys.filter(
      ({ target }) => !defined.has(definitionKey('relation', target.schema, target.name)),
    );
    if (foreignKeys.length < relation.foreignKeys.length) relations.set(name, { ...relation, foreignKeys });
  }
  return { ...schema, relations, types };
}
