import type { TenantConfig } from '../config/config.js';

export type Tenant = TenantConfig;

/** The tenants that the proxy knows. */
export class TenantDirectory {
  constructor(private readonly configured: ReadonlyMap<string, TenantConfig>) {}

  find(name: string): Tenant | undefined {
    return this.configured.get(name);
  }
}
