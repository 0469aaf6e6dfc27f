import { text } from 'node:stream/consumers';
import { closest } from 'fastest-levenshtein';
import type { Asker } from '../admin/explain/connect-as.js';
import { type Explanation, explainAs } from '../admin/explain/explain-as.js';
import type { Config, LoginConfig } from '../config/config.js';
import { loadConfig } from '../config/load-config.js';
import { printable, printableLines } from '../inspect/wording.js';
import { Logins } from '../tenants/logins.js';
import { withRegistry } from '../tenants/registry.js';
import { isWhole } from '../tenants/tenant-record.js';

interface Options {
  readonly tenant?: string;
  readonly login?: string;
  readonly by?: Asker['by'];
  readonly json?: boolean;
}

export async function explain(file: string, given: string, options: Options) {
  const config = loadConfig(file);
  const { tenant, by } = options;
  const login = options.login === undefined ? undefined : await findLogin(options.login, config);
  // The registry knows more tenants than the config, and where one has been moved to.
  const tenants = (await withRegistry(config, (registry) => registry.list())).filter(isWhole);
  if (tenant !== undefined && by === undefined)
    find('tenant', tenant, new Map(tenants.map((each) => [each.name, each])));
  if (tenant === undefined && login?.jwt)
    throw new Error(`login "${login.name}" gets its tenant from a token; name one with --tenant`);
  const sql = given === '-' ? await text(process.stdin) : given;
  if (sql.trim() === '') throw new Error('no SQL was given');

  const lookUp = (wanted: string) => tenants.filter(({ name }) => name.toLowerCase() === wanted.toLowerCase());
  const explanations = await explainAs(config, lookUp, { login, tenant, by }, sql);
  if (explanations.some((explanation) => 'refusal' in explanation)) process.exitCode = 1;
  console.log(options.json ? JSON.stringify(explanations, null, 2) : explanations.map(describe).join('\n\n'));
}

async function findLogin(name: string, config: Config): Promise<LoginConfig> {
  const rows = config.logins.has(name) ? new Map() : await withRegistry(config, ({ logins }) => logins.read([name]));
  const logins = new Logins(config, rows, (_, cause) => {
    throw new Error(`login "${name}" is not served: ${cause}`);
  });
  return logins.get(name) ?? find('login', name, config.logins);
}

function find<T>(kind: string, name: string, known: ReadonlyMap<string, T>): T {
  const found = known.get(name);
  if (found) return found;
  const advice = known.size > 0 ? `; the nearest is "${closest(name, [...known.keys()])}"` : '';
  throw new Error(`there is no ${kind} "${name}"${advice}`);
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
  return [
    ...lines,
    explanation.atLogin ? 'Refused at login:' : 'Refused:',
    ...fields.map((field) => `  ${printable(field)}`),
  ].join('\n');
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
