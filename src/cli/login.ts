import type { Config } from '../config/config.js';
import { loadConfig } from '../config/load-config.js';
import { createLogin, dropLogin, type IssuedLogin, rotateLogin } from '../lifecycle/logins/change.js';
import { type LoginSummary, listLogins } from '../lifecycle/logins/list.js';
import { type Registry, withRegistry } from '../tenants/registry.js';
import { printJson, printTable } from './output.js';

interface Options {
  readonly json?: boolean;
  readonly dryRun?: boolean;
}

export interface LoginFlags {
  readonly ddl?: boolean;
  readonly asPublic?: boolean;
  readonly role?: string;
  readonly attribute?: object;
  readonly replicaReads?: string;
}

interface ReachFlags {
  readonly tenant?: string;
  readonly tenants?: readonly string[];
  readonly chooseBy?: readonly string[];
  readonly manageTenants?: boolean;
  readonly crossTenant?: boolean;
}

export const keysOf = ({ ddl, asPublic, role, attribute, replicaReads }: LoginFlags) => ({
  ddl,
  as_public: asPublic,
  role,
  attributes: attribute,
  replica_reads: replicaReads,
});

const reachOf = ({ tenant, tenants }: LoginSummary) => tenant ?? [tenants].flat().join(',');

export function printLogin(done: string, login: IssuedLogin, dryRun: boolean | undefined): void {
  console.log(`${dryRun ? 'would have ' : ''}${done} login ${login.name} (for ${reachOf(login)})`);
  if (login.password) console.log(`password, shown only now: ${login.password}`);
  if (done === 'rotated' && login.grace_until) console.log(`the old password works until ${login.grace_until}`);
}

async function change(
  file: string,
  { json, dryRun }: Options,
  done: string,
  work: (config: Config, registry: Registry) => Promise<IssuedLogin>,
): Promise<void> {
  const config = loadConfig(file);
  const login = await withRegistry(config, (registry) => work(config, registry));
  if (json) printJson(login);
  else printLogin(done, login, dryRun);
}

export function create(file: string, name: string, options: Options & LoginFlags & ReachFlags): Promise<void> {
  const { tenant, tenants, chooseBy, manageTenants, crossTenant } = options;
  const spec = {
    name,
    ...keysOf(options),
    tenant,
    tenants: tenants?.join() === 'all' ? 'all' : tenants,
    choose_by: chooseBy,
    manage_tenants: manageTenants,
    cross_tenant: crossTenant,
  };
  return change(file, options, 'created', (config, registry) => createLogin(config, registry, spec, options));
}

export const rotate = (file: string, name: string, options: Options & { readonly grace?: string }) =>
  change(file, options, 'rotated', (config, registry) =>
    rotateLogin(config, registry, name, { grace: options.grace }, options),
  );

export const drop = (file: string, name: string, options: Options) =>
  change(file, options, 'dropped', (config, registry) => dropLogin(config, registry, name, options));

export async function list(file: string, { json, tenant }: Options & { readonly tenant?: string }): Promise<void> {
  const config = loadConfig(file);
  const logins = await withRegistry(config, (registry) => listLogins(config, registry, tenant));
  if (json) return printJson(logins);
  const noteOn = ({ problem, grace_until }: LoginSummary) =>
    problem ? `not served: ${problem}` : grace_until && `the old password works until ${grace_until}`;
  printTable(
    ['NAME', 'TENANTS', 'FROM', 'NOTE'],
    logins.map((login) => [login.name, reachOf(login), login.configured ? 'config' : 'registry', noteOn(login) ?? '']),
  );
}
