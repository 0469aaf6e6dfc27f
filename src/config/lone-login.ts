import { buildLogin } from './build-config.js';
import type { Config, LoginConfig } from './config.js';
import { ConfigError } from './config-error.js';
import { crossCheckLogins, type LoginSurroundings } from './cross-checks.js';
import { KeyFiles } from './key-files.js';
import { toProblems } from './load-config.js';
import { loginSettings } from './schema.js';

/** A login that is not in the file, checked as if it were. Of the tenants, the checks see only those given. */
export function parseLogin(
  name: string,
  input: object,
  { rules, tls }: Config,
  tenants: LoginSurroundings['tenants'] = new Map(),
): LoginConfig {
  const { data, error } = loginSettings.safeParse(input);
  if (error) throw new ConfigError(toProblems(error.issues, []));
  const logins = new Map([[name, data]]);
  const roles = rules.roles ?? new Map();
  const problems = crossCheckLogins({ logins, roles, tenants, tls, isolation: 'row', own_role: 'false' });
  if (problems.length === 0) return buildLogin(data, name, false, new KeyFiles('.'));
  throw new ConfigError(problems.map(({ path, message }) => ({ path: path.slice(2), message })));
}
