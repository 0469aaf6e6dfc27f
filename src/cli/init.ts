import { lstatSync, writeFileSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { withConnection } from '../catalog/direct-connection.js';
import type { Config } from '../config/config.js';
import { parseConfig } from '../config/load-config.js';
import { databaseUrl } from '../config/values.js';
import { parseYaml } from '../config/yaml-settings.js';
import { configText } from '../inspect/init/config-text.js';
import { rejectedRules } from '../inspect/init/rejected-rules.js';
import { type Survey, surveyDatabase } from '../inspect/init/survey.js';
import { counted, printable } from '../inspect/wording.js';

interface InitOptions {
  readonly url: string;
  readonly tenantColumn?: string;
  readonly dryRun?: boolean;
}

export async function init(file: string, { url, tenantColumn, dryRun = false }: InitOptions): Promise<void> {
  const checked = databaseUrl.safeParse(url);
  if (!checked.success) throw new Error(`the database's URL ${checked.error.issues[0]?.message}`);
  if (!dryRun && lstatSync(file, { throwIfNoEntry: false })) {
    throw new Error(`${file} already exists; name another file with --config, or see the guesses with --dry-run`);
  }

  const source = url === process.env.DATABASE_URL ? { variable: 'DATABASE_URL' } : { url };
  const { survey, text, config } = await withConnection(checked.data, async (client) => {
    // A rule that is withdrawn can break those that lead through its table.
    for (let survey = await surveyDatabase(client, tenantColumn); ; ) {
      const text = configText(survey, source, schemaPathFrom(dirname(resolve(file))));
      const config = parseConfig(parseYaml(text, file, process.env).settings);
      const rejected = await rejectedRules(client, survey.tables, config);
      if (rejected.length === 0) return { survey, text, config };
      survey = { ...survey, tables: new Map([...survey.tables, ...rejected]) };
    }
  });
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
  const { adoptAs, tenantColumn, filtered } = survey;
  const summary = adoptAs
    ? [
        `Wrote ${file}. No table has a tenant column, so it is set up for \`adopt\`, which adds one and hides it.`,
        'If the app has such a column after all, delete the file and name the column with --tenant-column.',
      ]
    : [
        `Wrote ${file}: ${counted(tenants.size, 'tenant')}, and the tenant column ${tenantColumn.value}.`,
        `Shared tables: ${filtered.length + count('column') + count('through')} filtered, ${count('global')} global, ` +
          `${count('hidden')} hidden, ${count(undefined)} refused until you decide.`,
      ];
  const steps = [
    'Check the guesses in the file. Every tenant can read all of a global table.',
    ...(adoptAs ? [`partywall adopt --tenant ${adoptAs}${option}    (--dry-run prints its SQL)`] : []),
    `partywall doctor${option}`,
    `partywall serve${option}`,
    `psql ${shellWord(url)}    (the password is under \`logins\`)`,
  ];
  return [...summary, '', 'Next:', ...steps.map((step, at) => `  ${at + 1}. ${step}`)];
}

const shellWord = (text: string) => (/^[\w@%:./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`);
