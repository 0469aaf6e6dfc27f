import { attributesFromClaims } from '../auth/attributes.js';
import type { Claims } from '../auth/claims.js';
import type { ChoiceWay, Config, LoginConfig } from '../config/config.js';
import type { Directives } from '../isolation/index.js';
import { reaches } from '../tenants/logins.js';
import { ownerOf, ownNameOf } from '../tenants/placement.js';
import type { TenantDirectory } from '../tenants/tenant-directory.js';
import type { Tenant } from '../tenants/tenant-record.js';
import { Refused, UnknownTenant } from './refused.js';
import { parseSearchPath } from './search-path.js';

/** The settings that the proxy must know at once, by folded name. Only those that the client has set are here. */
export type Tracked = ReadonlyMap<string, string>;

/** Who a client is, once it has logged in. */
export interface Identity {
  readonly login: LoginConfig;
  /** The tenant that its user name, host name or database name chose. It is only a default. */
  readonly tenant: string | undefined;
  /** The database name that it connected with, then the one in the URL of its tenant's server. */
  readonly databases?: readonly string[];
  /** The verified claims, if it logged in with a token. */
  readonly claims?: Claims | undefined;
}

/** A token's login, as one that is bound to the token's tenant. */
export const bindLogin = (login: LoginConfig, tenant: string, claims: Claims): LoginConfig => ({
  ...login,
  attributes: attributesFromClaims(login, claims),
  access: { kind: 'bound', tenant },
});

/** Which tenant a client means, and whether it may. The narrowest choice wins. */
export class TenantChoice {
  revoked: Refused | undefined;
  readonly #services: { readonly config: Config; readonly tenants: Pick<TenantDirectory, 'find'> };

  constructor(
    services: { readonly config: Config; readonly tenants: Pick<TenantDirectory, 'find'> },
    public identity: Identity,
  ) {
    this.#services = services;
  }

  /** Follows a change to its login, which is undefined if it has gone. Returns why the client has lost access, if it has. */
  renew(login: LoginConfig | undefined): Refused | undefined {
    const { claims, login: before } = this.identity;
    const access = login?.access;
    // In the registry, only a rename changes the tenant that a login is bound to.
    const tenant = login?.id !== undefined && access?.kind === 'bound' ? access.tenant : this.identity.tenant;
    const keepsTenant = tenant === undefined || (login && reaches(login, tenant));
    if (login && login.id === before.id && keepsTenant && (login.jwt === undefined) === (claims === undefined)) {
      this.identity = {
        ...this.identity,
        tenant,
        login: claims && tenant !== undefined ? bindLogin(login, tenant, claims) : login,
      };
      this.revoked = undefined;
    } else {
      this.revoked = new Refused(
        'no_tenant',
        '42501',
        `login "${this.identity.login.name}" no longer has this access`,
        {
          detail:
            before.id === undefined ? 'The config has changed.' : 'It, or its tenant, has been changed or dropped.',
        },
      );
    }
    return this.revoked;
  }

  /** Throws unless the login may choose this tenant in this way. Unknown and forbidden tenants look alike. */
  permit(name: string, way: ChoiceWay): Tenant {
    const { access, name: login } = this.identity.login;
    const allowed = reaches(this.identity.login, name);
    if (access.kind === 'chooses' && !access.ways.has(way)) {
      throw new Refused('other_tenant', '42501', `login "${login}" cannot choose a tenant by ${way}`, {
        hint: `Add ${way} to its \`choose_by\`.`,
      });
    }
    const tenant = allowed ? this.#services.tenants.find(name) : undefined;
    if (tenant) return tenant;
    throw new (allowed ? UnknownTenant : Refused)(
      'other_tenant',
      '42501',
      `login "${login}" cannot choose tenant "${name}"`,
      {
        detail:
          access.kind === 'bound'
            ? 'It is bound to one tenant.'
            : "There is no such tenant among the login's `tenants`.",
      },
    );
  }

  /** Throws unless the login may create, rename or drop a tenant of this name. */
  permitManaging(name: string): void {
    if (this.revoked) throw this.revoked;
    const { access, manageTenants, name: login } = this.identity.login;
    if (manageTenants && access.kind === 'chooses' && reaches(this.identity.login, name)) return;
    throw new Refused('other_tenant', '42501', `login "${login}" cannot manage tenant "${name}"`, {
      hint: 'It needs `manage_tenants`, and that name among its `tenants`.',
    });
  }

  /** The tenant whose schema a search_path names, if any. */
  byPath(path: string | undefined): Tenant | undefined {
    return path === undefined ? undefined : this.#bySchemas(parseSearchPath(path), 'search_path');
  }

  /** Throws if the session's choice no longer stands, as when its tenant has been dropped. */
  bySession(settings: Tracked): Tenant | undefined {
    const { login, tenant } = this.identity;
    if (login.access.kind === 'bound') return this.#require(login.access.tenant);
    const name = settings.get('partywall.tenant');
    const [named, onPath] = [name ? this.permit(name, 'setting') : undefined, this.byPath(settings.get('search_path'))];
    if (named && onPath && named !== onPath) {
      throw new Refused(
        'no_tenant',
        '42501',
        `partywall.tenant chooses "${named.name}", but search_path chooses "${onPath.name}"`,
        { hint: 'Reset one of them.' },
      );
    }
    return named ?? onPath ?? (tenant === undefined ? undefined : this.#require(tenant));
  }

  byStatement({ tenant, schemas }: Directives): Tenant | undefined {
    const commented = tenant === undefined ? undefined : this.permit(tenant, 'comment');
    // To a login that cannot choose so, another tenant's schema is simply not there.
    const { access } = this.identity.login;
    return (
      commented ??
      (access.kind === 'chooses' && access.ways.has('schema') ? this.#bySchemas(schemas, 'schema') : undefined)
    );
  }

  #require(name: string): Tenant {
    const tenant = this.#services.tenants.find(name);
    if (tenant) return tenant;
    throw new UnknownTenant('no_tenant', '42501', `tenant "${name}" does not exist`);
  }

  #bySchemas(schemas: readonly string[], way: ChoiceWay): Tenant | undefined {
    const { config } = this.#services;
    const [owner, another] = new Set(schemas.flatMap((schema) => ownerOf(schema, config) ?? []));
    if (owner === undefined) return undefined;
    if (another === undefined) return this.permit(owner, way);
    throw new Refused(
      'other_tenant',
      '42501',
      `"${ownNameOf(owner, config)}" and "${ownNameOf(another, config)}" are two tenants' schemas, and cannot be used together`,
    );
  }
}
