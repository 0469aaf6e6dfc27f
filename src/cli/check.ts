import { loadConfig } from '../config/load-config.js';

export function check(file: string): void {
  const { databases, tenants, logins, rules } = loadConfig(file);
  const counts = Object.entries({ database: databases, tenant: tenants, login: logins, 'table rule': rules.tables });
  const summary = counts.map(([noun, { size }]) => `${size} ${noun}${size === 1 ? '' : 's'}`);
  console.log(`${file} is valid: ${summary.join(', ')}`);
  for (const { name, access } of logins.values()) {
    const named = access.kind === 'bound' ? [access.tenant] : access.tenants === 'all' ? [] : access.tenants;
    for (const tenant of named) {
      if (!tenants.has(tenant))
        console.log(`note: login "${name}" names tenant "${tenant}", which must then be in the registry`);
    }
  }
}
