import type { Catalog, Schema } from '../catalog/catalog.js';
import type { Rules } from '../config/config.js';
import type { Definition } from './ddl/definition.js';

/**
 * Everything that a plan depends on besides its text. It never names a row tenant, so they all share their plans.
 * Plain data, so it can cross to a worker thread.
 */
export interface Scope {
  readonly catalog: Catalog;
  readonly rules: Rules;
  /** Whether a tenant with an id is chosen. Without one, no filtered table opens. */
  readonly hasTenantId: boolean;
  /** A schema tenant's schema, empty while it does not exist. Names are looked up in it first. */
  readonly ownSchema: Schema | undefined;
  /** The shared schemas on the search_path, in order. The server's path is `ownSchema`, then these. */
  readonly searchPath: readonly string[];
  /** Within a role's condition, whose `searchPath` is the default: the one that the server has. */
  readonly clientPath?: readonly string[];
  /** The statement chose its tenant by a schema's name, but that tenant has no schema: the name is only a label. */
  readonly prefixMeansShared?: boolean;
  /** The whole database is the tenant's own. */
  readonly ownsDatabase?: boolean;
  /** The login may run DDL on what is the tenant's own. */
  readonly ddl?: boolean;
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

/** The name of a schema tenant's own schema. */
export const ownSchemaOf = (scope: Scope): string | undefined => scope.ownSchema?.name;
