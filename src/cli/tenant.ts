import { hardenerFor } from '../admin/hardener.js';
import type { Config } from '../config/config.js';
import { loadConfig } from '../config/load-config.js';
import { type IssuedLogin, withFirstLogin } from '../lifecycle/logins/change.js';
import type { TenantSpec } from '../lifecycle/records/tenant-spec.js';
import { createTenant } from '../lifecycle/tenants/create.js';
import { dropTenant } from '../lifecycle/tenants/drop.js';
import { renameTenant } from '../lifecycle/tenants/rename.js';
import { summarize } from '../lifecycle/tenants/summary.js';
import { setState } from '../lifecycle/tenants/suspend.js';
import { type Registry, withRegistry } from '../tenants/registry.js';
import { isWhole, type TenantRecord } from '../tenants/tenant-record.js';
import { keysOf, type LoginFlags, printLogin } from './login.js';
import { printJson, printTable } from './output.js';

interface Options {
  readonly json?: boolean;
  readonly dryRun?: boolean;
}

async function change(
  file: string,
  { json, dryRun }: Options,
  done: string,
  work: (config: Config, registry: Registry) => Promise<TenantRecord & { readonly login?: IssuedLogin }>,
): Promise<void> {
  const config = loadConfig(file);
  const { login, ...record } = await withRegistry(config, (registry) => work(config, registry));
  const tenant = summarize(record, config);
  if (json) return printJson({ ...tenant, login });
  const { name, isolation, id, schema, own_database, database } = tenant;
  const facts = [isolation === 'row' ? 'row' : `${isolation} ${schema ?? own_database}`, id && `id ${id}`];
  console.log(`${dryRun ? 'would have ' : ''}${done} ${name} (${facts.filter(Boolean).join(', ')}, in ${database})`);
  if (login) printLogin(done, login, dryRun);
}

type CreateOptions = Options & Omit<TenantSpec, 'name'> & LoginFlags & { readonly login?: string };

export function create(file: string, name: string, options: CreateOptions): Promise<void> {
  const keys = keysOf(options);
  if (options.login === undefined && Object.values(keys).some((value) => value !== undefined))
    throw new Error("a login's flags need --login <name>");
  const login = options.login === undefined ? undefined : { ...keys, name: options.login };
  return change(file, options, 'created', (config, registry) =>
    withFirstLogin(config, registry, login, (alongside) =>
      createTenant(config, registry, { ...options, name }, { ...options, harden: hardenerFor(config), alongside }),
    ),
  );
}

export const rename = (file: string, name: string, newName: string, options: Options) =>
  change(file, options, `renamed ${name} to`, (config, registry) =>
    renameTenant(config, registry, name, newName, { ...options, harden: hardenerFor(config) }),
  );

export const suspend = (file: string, name: string, options: Options) =>
  change(file, options, 'suspended', (_, registry) => setState(registry, name, 'suspended', options));

export const resume = (file: string, name: string, options: Options) =>
  change(file, options, 'resumed', (_, registry) => setState(registry, name, 'active', options));

export const drop = (file: string, name: string, options: Options) =>
  change(file, options, 'dropped', (config, registry) => dropTenant(config, registry, name, options));

export async function exists(file: string, name: string, { json }: Options): Promise<void> {
  const tenant = await withRegistry(loadConfig(file), (registry) => registry.find(name));
  const found = tenant !== undefined && isWhole(tenant);
  if (json) printJson({ name, exists: found });
  else console.log(found ? 'yes' : 'no');
  process.exitCode = found ? 0 : 1;
}

export async function list(file: string, { json }: Options): Promise<void> {
  const config = loadConfig(file);
  const tenants = (await withRegistry(config, (registry) => registry.list())).map((tenant) =>
    summarize(tenant, config),
  );
  if (json) return printJson(tenants);
  const heading = ['NAME', 'ID', 'ISOLATION', 'DATABASE', 'STATE', 'FROM'];
  const rows = tenants.map(({ name, id, isolation, database, state, move, configured }) => {
    const doing = move ? `${state} (${move.from} to ${move.to}, unfinished)` : state;
    return [name, id ?? '-', isolation, database, doing, configured ? 'config' : 'registry'];
  });
  printTable(heading, rows);
}
