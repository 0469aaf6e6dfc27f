import { ConfigError } from '../config/config-error.js';
import { loadConfig } from '../config/load-config.js';
import { reviewRules } from '../inspect/role-review.js';
import { reviewUrls } from '../inspect/url-review.js';
import { counted, printable } from '../inspect/wording.js';
import { loadParser } from '../sql/parser.js';

export async function check(file: string): Promise<void> {
  const config = loadConfig(file);
  const { databases, tenants, logins, rules } = config;
  const warnings = reviewUrls(config, file);
  await loadParser();
  const remarks = reviewRules(config);
  const invalid = remarks.filter(({ kind }) => kind === 'invalid');
  if (invalid.length > 0) throw new ConfigError(invalid, file);

  const counts = Object.entries({ database: databases, tenant: tenants, login: logins, 'table rule': rules.tables });
  const summary = counts.map(([noun, { size }]) => counted(size, noun));
  if (rules.roles?.size) summary.push(counted(rules.roles.size, 'role'));
  console.log(`${file} is valid: ${summary.join(', ')}`);
  for (const warning of warnings) console.log(printable(`warning: ${warning}`));
  for (const { path, message } of remarks) console.log(printable(`unused: ${path.join('.')}: ${message}`));
  for (const { name, access, ddl, asPublic } of logins.values()) {
    const named = access.kind === 'bound' ? [access.tenant] : access.tenants === 'all' ? [] : access.tenants;
    for (const tenant of named) {
      if (!tenants.has(tenant))
        console.log(`note: login "${name}" names tenant "${tenant}", which must then be in the registry`);
    }
    // The registry can hold tenants of any kind, but the config's word is all that there is to go by.
    const reached = access.kind !== 'bound' && access.tenants === 'all' ? [...tenants.keys(), ''] : [...named];
    if (ddl && !asPublic && reached.some((tenant) => (tenants.get(tenant) ?? config).isolation === 'schema')) {
      console.log(
        `note: login "${name}" has ddl for a schema tenant but lacks as_public, which a migration tool needs to find its tables in "public"`,
      );
    }
  }
}
