import type { Config, TenantConfig } from '../../config/config.js';
import type { LoginRow, Logins } from '../../tenants/logins.js';
import { reviewRules } from '../role-review.js';
import type { Finding } from './finding.js';

/** What `check` says of roles and rules. Needs `loadParser`. */
export const faultyRules = (config: Config): Finding[] =>
  reviewRules(config).map(({ kind, path, message }) => ({
    check: `${kind}-rule`,
    severity: kind === 'invalid' ? 'error' : 'note',
    subject: path.join('.'),
    problem: `${message.charAt(0).toUpperCase()}${message.slice(1).replace(/\.?$/, '.')}`,
    fix: { advice: kind === 'invalid' ? 'Correct it in the config.' : 'Remove it, or put it to use.' },
  }));

export function* unknownTenants({ logins }: Config, tenants: readonly TenantConfig[]): Iterable<Finding> {
  const known = new Set(tenants.map(({ name }) => name));
  for (const { name, access } of logins.values()) {
    const named = access.kind === 'bound' ? [access.tenant] : access.tenants === 'all' ? [] : access.tenants;
    for (const tenant of named) {
      if (known.has(tenant)) continue;
      yield {
        check: 'unknown-tenant',
        severity: 'warning',
        subject: `login ${name}`,
        problem: `It names tenant ${tenant}, which is in neither the config nor the registry. Whoever creates that name is open to this login.`,
        fix: { advice: 'Correct the name, or make the tenant with `partywall tenant create`.' },
      };
    }
  }
}

export function* unservedLogins(logins: Logins, rows: Iterable<LoginRow>): Iterable<Finding> {
  for (const row of rows) {
    const cause = logins.problemWith(row);
    if (cause === undefined) continue;
    yield {
      check: 'unserved-login',
      severity: 'warning',
      subject: `login ${row.name}`,
      problem: `It is in the registry, but is not served: ${cause}.`,
      fix: { advice: 'Correct the config, or remove the login with `partywall login drop`.' },
    };
  }
}
