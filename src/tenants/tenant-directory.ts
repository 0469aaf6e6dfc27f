import type { Config, TenantConfig } from '../config/config.js';
import type { Logger } from '../telemetry/log.js';

export interface Tenant extends TenantConfig {
  /** While it is `moving`, its clients wait before they start work. */
  readonly state: 'active' | 'suspended' | 'moving';
  /** The name of a database tenant's own database, on the server that `database` points to. */
  readonly ownDatabase: string | undefined;
}

/** What the directory needs of the proxy that it serves. */
export interface DirectoryUser {
  /** Whether any transaction that has worked for this tenant is still open. */
  isBusy(name: string): boolean;
  /** `before` is how these tenants were until now; a new tenant is not among them. */
  changed(before: readonly Tenant[]): void;
}

/** The tenants that the proxy knows. A tenant is the same object until something about it changes. */
export class TenantDirectory {
  /** Grows with every change. */
  generation = 0;

  static async open(config: Config, _user: DirectoryUser, _log: Logger): Promise<TenantDirectory> {
    const tenants = [...config.tenants].map(([name, tenant]): [string, Tenant] => [
      name,
      {
        ...tenant,
        state: 'active',
        ownDatabase: tenant.isolation === 'database' ? config.rules.schemaPrefix + name : undefined,
      },
    ]);
    return new TenantDirectory(new Map(tenants));
  }

  private constructor(private readonly tenants: ReadonlyMap<string, Tenant>) {}

  find(name: string): Tenant | undefined {
    return this.tenants.get(name);
  }

  /** Resolves once a look at the registry that began after this call has ended, or failed. */
  async refresh(): Promise<void> {}

  /** Resolves when `generation` next grows. */
  nextChange(): Promise<void> {
    return new Promise(() => {});
  }

  async close(): Promise<void> {}
}
