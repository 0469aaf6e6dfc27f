import type { Schema } from '../catalog/catalog.js';
import { emptySchema } from '../catalog/schemas.js';
import type { Config, Isolation, TenantConfig } from '../config/config.js';
import type { Tenancy } from '../isolation/index.js';
import type { Endpoint } from '../wire/endpoint.js';

/** The Postgres role that owns a tenant's objects and holds it in. Without one, the proxy holds it in. */
export interface OwnRole {
  readonly name: string;
  readonly password: string;
}

/** Where a tenant's data lives. */
export type Placement = {
  /** A key of the config's `databases`. */
  readonly server: string;
  /** Picks the tenant's rows out of shared tables. Without one, they stay closed to it. */
  readonly id: string | undefined;
} & (
  | { readonly kind: 'row' }
  | {
      readonly kind: 'schema';
      readonly schema: string;
      readonly role: OwnRole | undefined;
      /** It has its own copy of the first shared schema, as a database tenant has, and no rows in the shared tables. */
      readonly copies?: boolean;
    }
  | { readonly kind: 'database'; readonly database: string; readonly role: OwnRole | undefined }
);

/** The part of a tenant that decides its placement. */
export type Placeable = Pick<TenantConfig, 'name' | 'id' | 'isolation' | 'database'> & {
  readonly ownDatabase?: string | undefined;
  readonly role?: OwnRole | undefined;
  readonly became?: Isolation | undefined;
};

type Naming = Pick<Config, 'rules'>;

/** The name that a tenant's own schema has, and that its own database is given. */
export const ownNameOf = (tenantName: string, { rules }: Naming): string => rules.schemaPrefix + tenantName;

/** The reverse of `ownNameOf`. Undefined for a name that can be no tenant's own. */
export const ownerOf = (ownName: string, { rules: { schemaPrefix } }: Naming): string | undefined =>
  ownName.startsWith(schemaPrefix) ? ownName.slice(schemaPrefix.length) : undefined;

/** The one place that says what a tenant's kind means. */
export function placementOf(tenant: Placeable, config: Naming): Placement {
  const { name, id, role, database: server } = tenant;
  switch (tenant.isolation) {
    case 'row':
      return { kind: 'row', server, id };
    case 'schema':
      return {
        kind: 'schema',
        server,
        id,
        role,
        schema: ownNameOf(name, config),
        ...(tenant.became && { copies: true }),
      };
    case 'database':
      return { kind: 'database', server, id, role, database: tenant.ownDatabase ?? ownNameOf(name, config) };
  }
}

export const schemaOf = (placement: Placement | undefined): string | undefined =>
  placement?.kind === 'schema' ? placement.schema : undefined;

export const holdsCopies = (placement: Placement | undefined): boolean =>
  placement?.kind === 'schema' && placement.copies === true;

/** The id that the tenant's rows have in the tables that it shares with others, if it can have any there. */
export const hostedIdOf = (placement: Placement): string | undefined =>
  placement.kind === 'database' || holdsCopies(placement) ? undefined : placement.id;

/** Undefined for a tenant that lives in the database that its server's URL names. */
export const databaseOf = (placement: Placement | undefined): string | undefined =>
  placement?.kind === 'database' ? placement.database : undefined;

export const roleOf = (placement: Placement | undefined): OwnRole | undefined =>
  placement?.kind === 'row' ? undefined : placement?.role;

/** Whether the config asks for a role for this tenant. It has one only once the registry says so. */
export const wantsRole = ({ name, isolation }: Placeable, { tenants, ownRole }: Config): boolean =>
  isolation !== 'row' && (tenants.get(name)?.ownRole ?? ownRole);

/** The same server and protection, as the tenant's role. The URL's own role is left as it is. */
export const asRole = (endpoint: Endpoint, role: OwnRole | undefined): Endpoint =>
  role ? { ...endpoint, user: role.name, password: role.password, isTenant: true } : endpoint;

/** The server's search_path: the tenant's own schema, then the shared ones. */
export const searchPathOf = (placement: Placement | undefined, shared: readonly string[]): readonly string[] =>
  placement?.kind === 'schema' ? [placement.schema, ...shared] : shared;

export const inSameDatabase = (a: Placement, b: Placement): boolean =>
  a.server === b.server && databaseOf(a) === databaseOf(b);

/** What plans may know of a placement, or of having no tenant. `schema` is what a schema tenant's own holds. */
export function tenancyOf(placement: Placement | undefined, schema: Schema | undefined): Tenancy {
  const hasId = placement?.id !== undefined;
  switch (placement?.kind) {
    case undefined:
    case 'row':
      return { kind: 'shared', hasId };
    case 'schema':
      return {
        kind: 'schema',
        hasId,
        role: placement.role?.name,
        schema: schema ?? emptySchema(placement.schema),
        copies: placement.copies,
      };
    case 'database':
      return { kind: 'database', hasId, role: placement.role?.name };
  }
}
