import { lstatSync, writeFileSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { withConnection } from '../catalog/direct-connection.js';
import type { Config } from '../config/config.js';
import { parseConfig } from '../config/load-config.js';
import { databaseUrl } from '../config/values.js';
import { parseYaml } from '../config/yaml-settings.js';
import { configText } from '../inspect/init/config-text.js';
import { type Survey, surveyDatabase } from '../inspect/init/survey.js';
import { counted, printable } from '../inspect/wording.js';

export async function init(file: string, { url, dryRun = false }: { url: string; dryRun?: boolean }): Promise<void> {
  const checked = databaseUrl.safeParse(url);
  if (!checked.success) throw new Error(`the database's URL ${checked.error.issues[0]?.message}`);
  if (!dryRun && lstatSync(file, { throwIfNoEntry: false })) {
    throw new Error(`${file} already exists; name another file with --config, or see the guesses with --dry-run`);
  }

  const survey = await withConnection(checked.data, surveyDatabase);
  const source = url === process.env.DATABASE_URL ? { variable: 'DATABASE_URL' } : { url };
  const text = configText(survey, source, schemaPathFrom(dirname(resolve(file))));
  const config = parseConfig(parseYaml(text, file, process.env).settings);
  if (dryRun) return void process.stdout.write(text);
  writeFileSync(file, text, { flag: 'wx', mode: 0o600 });
  console.log(nextSteps(file, survey, config).map(printable).join('\n'));
}

/** Relative where partywall is installed below the config, so that it holds in every checkout of the app. */
function schemaPathFrom(folder: string): string {
  const url = new URL('../../config/partywall.schema.json', import.meta.url);
  const path = relative(folder, fileURLToPath(url));
  return /^[\w@-][\w@./-]*$/.test(path) ? `./${path}` : url.href;
}

function nextSteps(file: string, survey: Survey, { tenants, logins, listen }: Config): string[] {
  const kinds = [...survey.tables.values()].map(({ value }) => value?.kind);
  const count = (kind: string | undefined) => kinds.filter((other) => other === kind).length;
  const option = file === 'partywall.yaml' ? '' : ` --config ${shellWord(file)}`;
  const [login = ''] = logins.keys();
  const url = `postgres://${encodeURIComponent(login)}@${listen.host}:${listen.port}/${encodeURIComponent(survey.database)}`;
  return [
    `Wrote ${file}: ${counted(tenants.size, 'tenant')}, and the tenant column ${survey.tenantColumn.value}.`,
    `Shared tables: ${survey.filtered.length + count('column')} filtered, ${count('global')} global, ` +
      `${count('hidden')} hidden, ${count(undefined)} refused until you decide.`,
    '',
    'Next:',
    '  1. Check the guesses in the file. Every tenant can read all of a global table.',
    `  2. partywall doctor${option}`,
    `  3. partywall serve${option}`,
    `  4. psql ${shellWord(url)}    (the password is under \`logins\`)`,
  ];
}

const shellWord = (text: string) => (/^[\w@%:./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`);
