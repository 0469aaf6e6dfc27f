import type { Limits } from '../../config/config.js';
import { type Outcome, ownSchemaOf, type Scope } from '../../isolation/index.js';
import { Refused, suspended } from '../../routing/refused.js';
import { isFresh, type Target, type Targets, withPrefixAsLabel } from '../../routing/targets.js';
import type { TenantChoice } from '../../routing/tenant-choice.js';
import type { TenantMeter } from '../../telemetry/metrics.js';
import type { Tenant } from '../../tenants/tenant-record.js';
import type { Services } from '../services.js';
import type { View } from '../session-state.js';

export interface Routed {
  readonly target: Target;
  readonly outcome: Outcome;
  /** Why the client may do no work now. It can still end its transaction, or choose another tenant. */
  readonly denial: Refused | undefined;
}

/** Finds a statement's tenant and plan. Where that takes time, it calls `wait` and returns undefined: ask again. */
export class Router {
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
  /** Plans from the worker thread, kept here because they may be too large for the cache. */
  #awaited: Map<Scope, Map<string, Outcome>> | undefined;
  /** A target with what only this client can see. */
  #private: { readonly shared: Target; readonly own: Target } | undefined;
  #refreshed = false;
  #lookedForTenant = false;

  constructor(
    private readonly services: Services,
    readonly choice: TenantChoice,
    private readonly wait: (work: Promise<unknown>) => void,
  ) {}

  get tenant(): Tenant | undefined {
    return this.#latest?.tenant;
  }

  get latest(): Target | undefined {
    return this.#latest;
  }

  /** The limits on the next message: the latest statement's tenant's, or before any, the connection's. */
  get limits(): Limits {
    if (this.#latest && this.#usualSource === this.services.targets) return this.#latest.limits;
    const { config, tenants } = this.services;
    return { ...config.limits, ...tenants.find(this.choice.identity.tenant ?? '')?.limits };
  }

  get meter(): TenantMeter {
    return this.#latest?.meter ?? this.services.metrics.tenant(this.choice.identity.tenant);
  }

  route(sql: string, view: View): Routed | undefined {
    this.sql = sql;
    let target = this.target(view);
    let outcome = target && this.#plan(sql, target.scope);
    const directives = outcome?.kind === 'batch' ? undefined : outcome?.directives;
    const chosen = directives && this.choice.byStatement(directives);
    const labelled =
      chosen &&
      chosen.isolation !== 'schema' &&
      directives?.schemas.includes(this.services.config.rules.schemaPrefix + chosen.name);
    if (chosen && (chosen !== target?.tenant || labelled)) {
      target = this.#targetOf(chosen, view);
      if (target && labelled) target = withPrefixAsLabel(target);
      outcome = target && this.#plan(sql, target.scope);
    }
    return target && outcome && this.#confirm(target, outcome, chosen ? undefined : this.#usualDenial);
  }

  /** For a text that runs on another statement's behalf, and so for its tenant. */
  routeFor(target: Target, sql: string): Routed | undefined {
    const outcome = this.#plan(sql, target.scope);
    return outcome && this.#confirm(target, outcome, undefined);
  }

  target(view: View): Target | undefined {
    const { generation } = this.services.tenants;
    if (
      this.#usual &&
      this.#usualFor === view &&
      this.#usualGeneration === generation &&
      this.#usualSource === this.services.targets &&
      isFresh(this.#usual)
    )
      return this.#usual;
    const chosen = this.#sessionTenant(view);
    this.#usualDenial = chosen instanceof Refused ? chosen : undefined;
    this.#usual = this.#targetOf(chosen instanceof Refused ? undefined : chosen, view);
    this.#usualFor = view;
    this.#usualGeneration = generation;
    this.#usualSource = this.services.targets;
    return this.#usual;
  }

  /** The session's search_path, as it is reported to the client. */
  searchPath(view: View): string {
    const usual = this.#usualFor === view ? this.#usual : undefined;
    const known = view.visible.get('search_path') ?? usual?.searchPath;
    if (known !== undefined) return known;
    const chosen = this.#sessionTenant(view);
    return this.services.targets.defaultPath(chosen instanceof Refused ? undefined : chosen);
  }

  /** Has the registry read again, once for each message. False if that has been done. */
  lookForTenant(): boolean {
    if (this.#lookedForTenant) return false;
    this.#lookedForTenant = true;
    this.wait(this.services.tenants.refresh());
    return true;
  }

  /** Ends the work on one client message. */
  forget(): void {
    this.sql = undefined;
    this.#awaited = undefined;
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
  #confirm(target: Target, outcome: Outcome, denial: Refused | undefined): Routed | undefined {
    this.#latest = target;
    if (this.choice.revoked) return { target, outcome, denial: this.choice.revoked };
    if (target.tenant?.state === 'suspended') return { target, outcome, denial: suspended(target.tenant) };
    if (outcome.kind !== 'refusal' || !outcome.unknownName || this.#refreshed || denial)
      return { target, outcome, denial };
    this.#refreshed = true;
    this.wait(target.database.catalog.refresh(ownSchemaOf(target.scope)));
    return undefined;
  }

  #targetOf(tenant: Tenant | undefined, { visible, temporary, defined }: View): Target | undefined {
    const shared = this.services.targets.find(tenant, this.choice.identity.login, visible);
    if (shared instanceof Promise) {
      this.wait(shared);
      return undefined;
    }
    const ownDefinitions = tenant && defined.get(tenant.name);
    if (temporary.size === 0 && !ownDefinitions) return shared;
    const last = this.#private;
    if (last?.shared === shared && last.own.scope.temporary === temporary && last.own.scope.defined === ownDefinitions)
      return last.own;
    this.#private = { shared, own: { ...shared, scope: { ...shared.scope, temporary, defined: ownDefinitions } } };
    return this.#private.own;
  }

  #plan(sql: string, scope: Scope): Outcome | undefined {
    const result = this.#awaited?.get(scope)?.get(sql) ?? this.services.planner.plan(sql, scope);
    if (!(result instanceof Promise)) return result;
    this.wait(
      result.then((outcome) => {
        this.#awaited ??= new Map();
        this.#awaited.set(scope, (this.#awaited.get(scope) ?? new Map()).set(sql, outcome));
      }),
    );
    return undefined;
  }
}
