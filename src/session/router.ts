import type { Outcome } from '../isolation/plan.js';
import type { Scope } from '../isolation/scope.js';
import type { TenantMeter } from '../telemetry/metrics.js';
import type { Tenant } from '../tenants/tenant-directory.js';
import type { Services } from './services.js';
import type { View } from './session-state.js';
import { isFresh, type Target } from './targets.js';
import type { TenantChoice } from './tenant-choice.js';

export interface Routed {
  readonly target: Target;
  readonly outcome: Outcome;
}

/** Finds a statement's tenant and plan. Where that takes time, it calls `wait` and returns undefined: ask again. */
export class Router {
  /** The target of the latest statement. */
  #latest: Target | undefined;
  /** The target of the session's own choice, and the state that it was worked out from. */
  #usual: Target | undefined;
  #usualFor: View | undefined;
  /** Plans from the worker thread, kept here because they may be too large for the cache. */
  #awaited: Map<Scope, Map<string, Outcome>> | undefined;
  #withTemporary: { readonly shared: Target; readonly own: Target } | undefined;
  #refreshed = false;

  constructor(
    private readonly services: Services,
    readonly choice: TenantChoice,
    private readonly wait: (work: Promise<unknown>) => void,
  ) {}

  get tenant(): Tenant | undefined {
    return this.#latest?.tenant;
  }

  get meter(): TenantMeter {
    return this.#latest?.meter ?? this.services.metrics.tenant(this.choice.identity.tenant);
  }

  route(sql: string, view: View): Routed | undefined {
    let target = this.target(view);
    let outcome = target && this.#plan(sql, target.scope);
    const chosen =
      outcome?.kind !== 'batch' && outcome?.directives ? this.choice.byStatement(outcome.directives) : undefined;
    if (chosen && chosen !== target?.tenant) {
      target = this.#targetOf(chosen, view);
      outcome = target && this.#plan(sql, target.scope);
    }
    return target && outcome && this.#confirm(target, outcome);
  }

  /** For a text that runs on another statement's behalf, and so for its tenant. */
  routeFor(target: Target, sql: string): Routed | undefined {
    const outcome = this.#plan(sql, target.scope);
    return outcome && this.#confirm(target, outcome);
  }

  target(view: View): Target | undefined {
    if (this.#usual && this.#usualFor === view && isFresh(this.#usual)) return this.#usual;
    this.#usual = this.#targetOf(this.choice.bySession(view.visible), view);
    this.#usualFor = view;
    return this.#usual;
  }

  /** The session's search_path, as it is reported to the client. */
  searchPath(view: View): string {
    const usual = this.#usualFor === view ? this.#usual : undefined;
    return (
      view.visible.get('search_path') ??
      usual?.searchPath ??
      this.services.targets.defaultPath(this.choice.bySession(view.visible))
    );
  }

  /** Ends the work on one client message. */
  forget(): void {
    this.#awaited = undefined;
    this.#refreshed = false;
  }

  /** Looks at the catalog once more before it accepts that a name is unknown. */
  #confirm(target: Target, outcome: Outcome): Routed | undefined {
    this.#latest = target;
    if (outcome.kind !== 'refusal' || !outcome.unknownName || this.#refreshed) return { target, outcome };
    this.#refreshed = true;
    this.wait(target.database.catalog.refresh(target.scope.ownSchema?.name));
    return undefined;
  }

  #targetOf(tenant: Tenant | undefined, { visible, temporary }: View): Target | undefined {
    const shared = this.services.targets.find(tenant, visible);
    if (shared instanceof Promise) {
      this.wait(shared);
      return undefined;
    }
    if (temporary.size === 0) return shared;
    if (this.#withTemporary?.shared !== shared || this.#withTemporary.own.scope.temporary !== temporary) {
      this.#withTemporary = { shared, own: { ...shared, scope: { ...shared.scope, temporary } } };
    }
    return this.#withTemporary.own;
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
