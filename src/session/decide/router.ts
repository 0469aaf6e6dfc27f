import type { Config, Limits } from '../../config/config.js';
import { type Definition, type Outcome, ownSchemaOf, type Planner } from '../../isolation/index.js';
import type { MemoryAccount } from '../../memory/budget.js';
import { Refused, suspended } from '../../routing/refused.js';
import { isFresh, type Target, type Targets, withPrefixAsLabel } from '../../routing/targets.js';
import type { TenantChoice, Tracked } from '../../routing/tenant-choice.js';
import type { Metrics, TenantMeter } from '../../telemetry/metrics.js';
import { ownNameOf, placementOf } from '../../tenants/placement.js';
import type { TenantDirectory } from '../../tenants/tenant-directory.js';
import type { Tenant } from '../../tenants/tenant-record.js';
import { forCatalog, Wait } from '../statement/wait.js';
import { Planning } from './planning.js';

/** What a statement is planned under. A change yields a new object. */
export interface View {
  readonly visible: Tracked;
  /** As in a Scope. */
  readonly temporary: ReadonlyMap<string, readonly number[]>;
  /** As in a Scope, for each tenant. */
  readonly defined: ReadonlyMap<string, ReadonlyMap<string, Definition>>;
}

export interface RouterServices {
  readonly config: Config;
  readonly metrics: Metrics;
  readonly planner: Planner;
  readonly tenants: Pick<TenantDirectory, 'find' | 'generation' | 'refresh'>;
  readonly targets: Targets;
}

export interface Routed {
  readonly target: Target;
  readonly outcome: Outcome;
  /** Why the client may do no work now. It can still end its transaction, or choose another tenant. */
  readonly denial: Refused | undefined;
}

/** Finds a statement's tenant and plan. Where that takes time it gives a `Wait`, after which it is asked again. */
export class Router {
  readonly choice: TenantChoice;
  readonly #services: RouterServices;
  /** The statement that is being handled, for the audit log. */
  sql: string | undefined;
  /** The target of the latest statement. */
  #latest: Target | undefined;
  /** The target of the session's own choice, and the state that it was worked out from. */
  #usual: Target | undefined;
  #usualFor: View | undefined;
  #usualGeneration = 0;
  #usualSource: Targets | undefined;
  /** Why the session's own choice does not stand, in which case its target has no tenant. */
  #usualDenial: Refused | undefined;
  /** Present once the current message has needed a planning thread. */
  planning: Planning | undefined;
  /** A target with what only this client can see. */
  #private: { readonly shared: Target; readonly own: Target } | undefined;
  #refreshed = false;
  #lookedForTenant = false;

  constructor(services: RouterServices, choice: TenantChoice) {
    this.#services = services;
    this.choice = choice;
  }

  get tenant(): Tenant | undefined {
    return this.#latest?.tenant;
  }

  get latest(): Target | undefined {
    return this.#latest;
  }

  /** The limits on the next message: the latest statement's tenant's, or before any, the connection's. */
  get limits(): Limits {
    if (this.#latest && this.#usualSource === this.#services.targets) return this.#latest.limits;
    const { config, tenants } = this.#services;
    return { ...config.limits, ...tenants.find(this.choice.identity.tenant ?? '')?.limits };
  }

  get meter(): TenantMeter {
    return this.#latest?.meter ?? this.#services.metrics.tenant(this.choice.identity.tenant);
  }

  route(sql: string, view: View): Routed | Wait {
    this.sql = sql;
    const usual = this.target(view);
    if (usual instanceof Wait) return usual;
    const outcome = this.#plan(sql, usual);
    if (outcome instanceof Wait) return outcome;
    const directives = outcome.kind === 'batch' ? undefined : outcome.directives;
    const chosen = directives && this.choice.byStatement(directives);
    const { config } = this.#services;
    const labelled =
      chosen &&
      placementOf(chosen, config).kind !== 'schema' &&
      directives?.schemas.includes(ownNameOf(chosen.name, config));
    if (!chosen || (chosen === usual.tenant && !labelled))
      return this.#confirm(usual, outcome, chosen ? undefined : this.#usualDenial);
    const target = this.#targetOf(chosen, view);
    return target instanceof Wait ? target : this.routeFor(labelled ? withPrefixAsLabel(target) : target, sql);
  }

  /** For a text whose tenant is settled, as when it runs on another statement's behalf. */
  routeFor(target: Target, sql: string): Routed | Wait {
    const outcome = this.#plan(sql, target);
    return outcome instanceof Wait ? outcome : this.#confirm(target, outcome, undefined);
  }

  target(view: View): Target | Wait {
    const { generation } = this.#services.tenants;
    if (
      this.#usual &&
      this.#usualFor === view &&
      this.#usualGeneration === generation &&
      this.#usualSource === this.#services.targets &&
      isFresh(this.#usual)
    )
      return this.#usual;
    const chosen = this.#sessionTenant(view);
    this.#usualDenial = chosen instanceof Refused ? chosen : undefined;
    const target = this.#targetOf(chosen instanceof Refused ? undefined : chosen, view);
    this.#usual = target instanceof Wait ? undefined : target;
    this.#usualFor = view;
    this.#usualGeneration = generation;
    this.#usualSource = this.#services.targets;
    return target;
  }

  /** Gives a test of whether the tenants and the rules are still as they are now. */
  watchRules(): () => boolean {
    const { targets, tenants } = this.#services;
    const { generation } = tenants;
    return () => tenants.generation === generation && this.#services.targets === targets;
  }

  /** The account of the session's own choice of tenant, or else its login's. */
  account(view: View): MemoryAccount {
    const { targets } = this.#services;
    if (this.#usual && this.#usualFor === view && this.#usualSource === targets) return this.#usual.memory;
    const chosen = this.#sessionTenant(view);
    return targets.accountOf(chosen instanceof Refused ? undefined : chosen, this.choice.identity.login);
  }

  /** The session's search_path, as it is reported to the client. */
  searchPath(view: View): string {
    const usual = this.#usualFor === view ? this.#usual : undefined;
    const known = view.visible.get('search_path') ?? usual?.searchPath;
    if (known !== undefined) return known;
    const chosen = this.#sessionTenant(view);
    return this.#services.targets.defaultPath(
      chosen instanceof Refused ? undefined : chosen,
      this.choice.identity.login,
    );
  }

  /** Has the registry read again, once for each message. */
  lookForTenant(): Wait | undefined {
    if (this.#lookedForTenant) return undefined;
    this.#lookedForTenant = true;
    return new Wait(this.#services.tenants.refresh());
  }

  /** Ends the work on one client message. */
  forget(): void {
    this.sql = undefined;
    this.planning?.end();
    this.planning = undefined;
    this.#refreshed = false;
    this.#lookedForTenant = false;
  }

  #sessionTenant({ visible }: View): Tenant | Refused | undefined {
    try {
      return this.choice.bySession(visible);
    } catch (error) {
      if (error instanceof Refused) return error;
      throw error;
    }
  }

  /** Looks at the catalog once more before it accepts that a name is unknown. */
  #confirm(target: Target, outcome: Outcome, denial: Refused | undefined): Routed | Wait {
    this.#latest = target;
    if (this.choice.revoked) return { target, outcome, denial: this.choice.revoked };
    if (target.tenant?.state === 'suspended') return { target, outcome, denial: suspended(target.tenant) };
    if (outcome.kind !== 'refusal' || !outcome.unknownName || this.#refreshed || denial)
      return { target, outcome, denial };
    this.#refreshed = true;
    return new Wait(target.database.catalog.refresh(ownSchemaOf(target.scope)));
  }

  #targetOf(tenant: Tenant | undefined, { visible, temporary, defined }: View): Target | Wait {
    const shared = this.#services.targets.find(tenant, this.choice.identity.login, visible);
    if (shared instanceof Promise) return forCatalog(shared);
    const ownDefinitions = tenant && defined.get(tenant.name);
    if (temporary.size === 0 && !ownDefinitions) return shared;
    const last = this.#private;
    if (last?.shared === shared && last.own.scope.temporary === temporary && last.own.scope.defined === ownDefinitions)
      return last.own;
    this.#private = { shared, own: { ...shared, scope: { ...shared.scope, temporary, defined: ownDefinitions } } };
    return this.#private.own;
  }

  #plan(sql: string, target: Target): Outcome | Wait {
    const { planner } = this.#services;
    const outcome = this.planning?.find(sql, target.scope) ?? planner.plan(sql, target.scope);
    if (outcome) return outcome;
    this.planning ??= new Planning();
    return this.planning.start(planner, sql, target);
  }
}
