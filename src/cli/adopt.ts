import type { Relation } from '../catalog/catalog.js';
import type { Config } from '../config/config.js';
import { loadConfig } from '../config/load-config.js';
import { BEGIN } from '../harden/harden.js';
import { migrationToolOf } from '../inspect/init/known-tables.js';
import { counted } from '../inspect/wording.js';
import { displayName } from '../isolation/index.js';
import { adopt as adoptTables } from '../lifecycle/adopt/adopt.js';
import { FailedStep, type Plan, type RunOptions } from '../lifecycle/adopt/run-plan.js';
import { undoAdoption } from '../lifecycle/adopt/undo.js';
import { announceCatalog } from '../lifecycle/migrations/announce.js';
import { ADVICE, failureWithAdvice } from './harden.js';

interface Options {
  /** Absent under `--undo`. */
  readonly tenant?: string;
  readonly dryRun?: boolean;
}

const OWN_ADVICE = new Map([...ADVICE, ['2BP01', 'Drop what depends on it, or make that again without it.']]);

const warn = (warning: string) => console.error(`partywall: warning: ${warning}`);

function asHistory(table: Relation): string[] {
  const tool = migrationToolOf(table);
  const advice = 'Mark it `global` before you adopt, or migrations that have no tenant will fail.';
  return tool ? [`table ${displayName(table)} looks like the history that ${tool} keeps. ${advice}`] : [];
}

export async function adopt(file: string, { tenant, dryRun = false }: Options): Promise<void> {
  const config = loadConfig(file);
  const options: RunOptions = {
    dryRun,
    onPlan: ({ warnings, tables }) =>
      [...warnings, ...(tenant === undefined ? [] : tables.flatMap(asHistory))].forEach(warn),
    onStep: (label, step, steps) => console.error(`[${step}/${steps}] ${label}`),
  };
  const started = performance.now();
  const plans = await carryOut(config, tenant, options).catch((error: unknown) => {
    if (!(error instanceof FailedStep)) throw error;
    throw new Error(`${error.message}: ${failureWithAdvice(error.cause, OWN_ADVICE)}`);
  });
  const changed = plans.filter(({ steps }) => steps.length > 0);
  if (changed.length === 0) return console.log(`${dryRun ? '-- ' : ''}nothing to change`);
  if (dryRun) return console.log(changed.map(script).join('\n'));

  const count = changed.flatMap(({ tables }) => tables).length;
  const what = `${counted(count, 'table')} in ${((performance.now() - started) / 1000).toFixed(1)} s`;
  const unheard = await announceCatalog(config);
  if (unheard) warn(unheard);
  console.log(tenant === undefined ? `restored ${what}` : `adopted ${what} for tenant ${tenant}`);
  const { hardened, hidesTenantColumn } = config.rules;
  const unset = [hardened ? [] : '`hardened: true`', hidesTenantColumn ? [] : '`hide_tenant_column: true`'].flat();
  if (tenant === undefined) console.log('Tenants cannot use these tables now: connect to Postgres directly.');
  else if (unset.length > 0) console.log(`Now set ${unset.join(' and ')} in ${file}, and restart the proxy.`);
}

async function carryOut(config: Config, tenant: string | undefined, options: RunOptions): Promise<Plan[]> {
  if (tenant !== undefined) return [await adoptTables(config, tenant, options)];
  const plans: Plan[] = [];
  for (const { url } of config.databases.values()) plans.push(await undoAdoption(url, config.rules, options));
  return plans;
}

const script = ({ steps }: Plan) =>
  `${[...BEGIN, ...steps.flatMap(({ statements }) => statements), 'COMMIT'].join(';\n')};`;
