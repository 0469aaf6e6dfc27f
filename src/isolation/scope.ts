import type { Catalog, Relation, Schema } from '../catalog/catalog.js';
import type { Rules } from '../config/config.js';
import type { Definition } from './ddl/definition.js';

/** As much of a tenant's placement as a plan may depend on. */
export type Tenancy = {
  /** Whether a tenant with an id is chosen. Without one, no filtered table opens. */
  readonly hasId: boolean;
  /** The tenant's own Postgres role, which its statements run as. */
  readonly role?: string | undefined;
} & (
  | {
      /** There are only shared tables: for a row tenant, or for none. */
      readonly kind: 'shared';
    }
  | {
      readonly kind: 'schema';
      /** Empty while it does not exist. Names are looked up in it first. */
      readonly schema: Schema;
      /** It holds copies of the shared tables, which the rules apply to. */
      readonly copies?: boolean | undefined;
    }
  | { readonly kind: 'database' }
);

/**
 * Everything that a plan depends on besides its text. It never names a row tenant, so they all share their plans.
 * Plain data, so it can cross to a worker thread.
 */
export interface Scope {
  readonly catalog: Catalog;
  readonly rules: Rules;
  readonly tenancy: Tenancy;
  /** The shared schemas on the search_path, in order. The server's path is the tenant's own, then these. */
  readonly searchPath: readonly string[];
  /** The client's search_path is empty, as pg_dump's is. The catalogs then show what a dump should hold. */
  readonly pathIsEmpty?: boolean | undefined;
  /** Within a role's condition, whose `searchPath` is the default: the one that the server has. */
  readonly clientPath?: readonly string[];
  /** The statement chose its tenant by a schema's name, but that tenant has no schema: the name is only a label. */
  readonly prefixMeansShared?: boolean;
  /** The login may run DDL on what is the tenant's own. */
  readonly ddl?: boolean;
  /** The catalogs call a schema tenant's schema `public`. */
  readonly asPublic?: boolean | undefined;
  /** CREATE, ALTER and DROP SCHEMA act on tenants. */
  readonly manageTenants?: boolean | undefined;
  /** The tenants that SQL could choose. Present only while none is chosen, or with `manageTenants`. */
  readonly choosable?: 'all' | readonly string[] | undefined;
  /** Within one catalog's filter: their schemas are visible too. */
  readonly showsChoosable?: boolean;
  /** The login's role: a key of the rules' roles. */
  readonly role?: string | undefined;
  /** The login's name, if some table's rule names it as a writer. */
  readonly writer?: string | undefined;
  /** No tenant is chosen, and the login may read every tenant's shared rows. */
  readonly crossTenant?: boolean;
  /** What the client's open transaction has defined or dropped, which the catalog cannot see yet. */
  readonly defined?: ReadonlyMap<string, Definition>;
  /** The client's temporary tables, each with the types from outside Postgres's core that it could hold. */
  readonly temporary?: ReadonlyMap<string, readonly number[]>;
}

export const hasTenantId = ({ tenancy }: Scope): boolean => tenancy.hasId;

/** With one, Postgres holds the tenant in, and the proxy need not see inside its SQL. */
export const ownRoleOf = ({ tenancy }: Scope): string | undefined => tenancy.role;

/** Whether the whole database is the tenant's own. */
export const ownsDatabase = ({ tenancy }: Scope): boolean => tenancy.kind === 'database';

/** Whether the tenant has a schema or a database to itself. */
export const hasOwnObjects = ({ tenancy }: Scope): boolean => tenancy.kind !== 'shared';

/** A schema tenant's own schema. */
export const tenantSchema = ({ tenancy }: Scope): Schema | undefined =>
  tenancy.kind === 'schema' ? tenancy.schema : undefined;

/** The name of a schema tenant's own schema. */
export const ownSchemaOf = (scope: Scope): string | undefined => tenantSchema(scope)?.name;

/** Whether the tenant's own schema stands in for the first shared one. */
export const hasCopies = ({ tenancy }: Scope): boolean => tenancy.kind === 'schema' && tenancy.copies === true;

export const isCopy = ({ schema }: Pick<Relation, 'schema'>, scope: Scope): boolean =>
  hasCopies(scope) && schema === ownSchemaOf(scope);

/** Whether it is a schema tenant's own, and no rule applies to it. */
export const isOutsideRules = ({ schema }: Pick<Relation, 'schema'>, scope: Scope): boolean =>
  schema === ownSchemaOf(scope) && !hasCopies(scope);

/** The schema by which a rule names it. */
export const ruledSchemaOf = (relation: Pick<Relation, 'schema'>, scope: Scope): string | undefined =>
  isCopy(relation, scope) ? scope.rules.sharedSchemas[0] : relation.schema;

export type Schemas = Pick<Catalog, 'schemas'>;

const alone = new WeakMap<Schema, Schemas>();

/** Where a relation's parents, children and foreign keys are looked up. */
export function schemasAround(relation: Relation, scope: Scope): Schemas {
  const own = tenantSchema(scope);
  if (!own || !isCopy(relation, scope)) return scope.catalog;
  const schemas = alone.get(own) ?? { schemas: new Map([[own.name, own]]) };
  alone.set(own, schemas);
  return schemas;
}

/** Its true name, if the catalogs call it `public`. */
export const schemaCalledPublic = (scope: Scope): string | undefined =>
  scope.asPublic ? ownSchemaOf(scope) : undefined;

/** The tenant's own schema or one of the catalog's, whether or not the tenant may name it. */
export const lookUpSchema = (name: string, scope: Scope): Schema | undefined =>
  name === ownSchemaOf(scope) ? tenantSchema(scope) : scope.catalog.schemas.get(name);

/** The catalog's schemas, then the tenant's own. */
export const allSchemas = ({ catalog, tenancy }: Scope): Schema[] =>
  tenancy.kind === 'schema' ? [...catalog.schemas.values(), tenancy.schema] : [...catalog.schemas.values()];

/** The schemas on the server's search_path, in order. */
export const serverPath = ({ tenancy, searchPath, pathIsEmpty }: Scope): readonly string[] =>
  tenancy.kind === 'schema' && !pathIsEmpty ? [tenancy.schema.name, ...searchPath] : searchPath;

export const withOwnSchema = (scope: Scope, schema: Schema): Scope => ({
  ...scope,
  tenancy: { ...scope.tenancy, kind: 'schema', schema },
});

export const isCitusTable = ({ oid }: { readonly oid: number }, { catalog }: Scope): boolean =>
  catalog.citusTables?.[oid] !== undefined;
