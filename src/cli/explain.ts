import { text } from 'node:stream/consumers';
import { closest } from 'fastest-levenshtein';
import { type Audience, type Explanation, explainText } from '../audit/explain/explain.js';
import { readScope, withConnection } from '../audit/inspection.js';
import { printable, printableLines } from '../audit/wording.js';
import type { Config, LoginConfig, TenantConfig } from '../config/config.js';
import { loadConfig } from '../config/load-config.js';
import { isSharedSchema, parseSearchPath } from '../session/search-path.js';
import { checkSetting } from '../session/setting-changes.js';
import { TenantChoice } from '../session/tenant-choice.js';
import { SqlError } from '../wire/sql-error.js';

export async function explain(file: string, given: string, options: { tenant?: string; json?: boolean }) {
  const config = loadConfig(file);
  const tenant = options.tenant === undefined ? undefined : findTenant(options.tenant, config);
  const sql = given === '-' ? await text(process.stdin) : given;
  if (sql.trim() === '') throw new Error('no SQL was given');

  const [first] = config.databases.values();
  const { url = '' } = (tenant ? config.databases.get(tenant.database) : first) ?? {};
  const scope = await withConnection(url, (client) => readScope(client, config.rules, tenant));
  const explanations = explainText(sql, scope, audienceOf(tenant, config));
  if (explanations.some((explanation) => 'refusal' in explanation)) process.exitCode = 1;
  console.log(options.json ? JSON.stringify(explanations, null, 2) : explanations.map(describe).join('\n\n'));
}

function findTenant(name: string, { tenants }: Config): TenantConfig {
  const tenant = tenants.get(name);
  if (tenant) return tenant;
  const advice = tenants.size > 0 ? `; the nearest is "${closest(name, [...tenants.keys()])}"` : '';
  throw new Error(`there is no tenant "${name}"${advice}`);
}

/** Settings meet the session's own checks, as under a login that is bound to the tenant. */
function audienceOf(tenant: TenantConfig | undefined, config: Config): Audience {
  const access: LoginConfig['access'] = tenant
    ? { kind: 'bound', tenant: tenant.name }
    : { kind: 'chooses', tenants: 'all', ways: new Set() };
  const login = { name: tenant?.name ?? 'explain', password: '', ddl: false, access };
  const choice = new TenantChoice(
    { config, tenants: { find: () => tenant && { ...tenant, state: 'active', ownDatabase: undefined } } },
    { login, tenant: tenant?.name },
  );
  const { sharedSchemas, schemaPrefix } = config.rules;
  return {
    tenantId: tenant?.id,
    follow(effect, scope) {
      if (effect.kind === 'reset-all' || effect.kind === 'discard-all') return { ...scope, searchPath: sharedSchemas };
      if (effect.kind !== 'set' || effect.name.kind !== 'constant' || effect.value?.kind !== 'constant') return scope;
      try {
        const { name, value } = checkSetting(choice, effect.name.value ?? '', effect.value.value, false);
        if (name !== 'search_path') return scope;
        const path = typeof value === 'string' ? parseSearchPath(value) : sharedSchemas;
        return { ...scope, searchPath: path.filter((schema) => isSharedSchema(schema, schemaPrefix)) };
      } catch (error) {
        if (error instanceof SqlError) return { ...error.details, code: error.code, message: error.message };
        throw error;
      }
    },
  };
}

const indented = (sql: string) => printableLines(sql.trim()).map((line) => `  ${line}`);

function describe(explanation: Explanation): string {
  const lines = ['Statement:', ...indented(explanation.statement)];
  if ('sent' in explanation) {
    const reasons = explanation.reasons.map(({ subject, text }) => printable(`  ${subject}: ${text}`));
    lines.push('Sent:', ...explanation.sent.flatMap(indented), ...(reasons.length > 0 ? ['Why:', ...reasons] : []));
    return lines.join('\n');
  }
  const { code, message, detail, hint, position } = explanation.refusal;
  const fields = [`ERROR:  ${code}: ${message}`, ...pointAt(explanation.statement, position)];
  if (detail) fields.push(`DETAIL: ${detail}`);
  if (hint) fields.push(`HINT:   ${hint}`);
  return [...lines, 'Refused:', ...fields.map((field) => `  ${printable(field)}`)].join('\n');
}

/** As psql shows an error's position. */
function pointAt(statement: string, position: number | undefined): string[] {
  if (position === undefined) return [];
  const before = [...statement]
    .slice(0, position - 1)
    .join('')
    .split('\n');
  const label = `LINE ${before.length}: `;
  const line = statement.split('\n')[before.length - 1] ?? '';
  return [label + line.replace(/\s/g, ' '), `${' '.repeat(label.length + [...(before.at(-1) ?? '')].length)}^`];
}
