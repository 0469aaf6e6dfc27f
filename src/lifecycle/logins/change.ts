import { randomBytes } from 'node:crypto';
import { saltingOf } from '../../auth/authenticator.js';
import type { Config, LoginConfig } from '../../config/config.js';
import { ConfigError } from '../../config/config-error.js';
import { parseLogin } from '../../config/lone-login.js';
import { readCondition } from '../../isolation/index.js';
import { loadParser } from '../../sql/parser.js';
import type { LoginRow, LoginSettings } from '../../tenants/logins.js';
import { wantsRole } from '../../tenants/placement.js';
import type { Registry } from '../../tenants/registry.js';
import { TenantError } from '../../tenants/tenant-error.js';
import type { TenantRecord } from '../../tenants/tenant-record.js';
import { createVerifier, parseVerifier } from '../../wire/scram-keys.js';
import type { ChangeOptions } from '../records/change-options.js';
import { findWhole } from '../records/existing.js';
import { parseInput } from '../records/tenant-spec.js';
import { type LoginSummary, summarizeLogin } from './list.js';
import { BOUND_LOGIN_SPEC, graceOf, LOGIN_SPEC, ROTATION } from './spec.js';

/** The only time that the password is shown. A dry run has none. */
export type IssuedLogin = LoginSummary & { readonly password?: string };

const ANNOUNCE_MS = 3000;

/** Hex needs no quotes in a URL or a shell. */
const newPassword = () => randomBytes(24).toString('hex');

/** `newTenant` is one that is being created for it. */
export async function createLogin(
  config: Config,
  registry: Registry,
  spec: unknown,
  { dryRun }: ChangeOptions,
  newTenant?: TenantRecord,
): Promise<IssuedLogin> {
  const { name, ...settings } = parseInput(LOGIN_SPEC, spec);
  const check = async () => {
    await requireFreeName(config, registry, name, newTenant);
    const tenants = newTenant ? [newTenant] : await tenantsOf(registry, settings);
    await requireAttributes(config, checkSettings(config, name, settings, tenants));
  };
  await check();
  const summary = summarizeLogin({ name, settings, former_until: null });
  if (dryRun) return summary;

  // A proxy that has yet to see the registry would offer the wrong salt.
  if (await registry.logins.install()) await registry.announceCatalog(ANNOUNCE_MS);
  const password = newPassword();
  await registry.logins.alone(async (saltKey) => {
    await check();
    await registry.logins.insert(name, settings, await createVerifier(password, saltingOf(saltKey, name)));
  });
  return { ...summary, password };
}

/** Runs `create`, which makes a tenant, so that the tenant gets the login in `spec`, if any, or is not made. */
export async function withFirstLogin(
  config: Config,
  registry: Registry,
  spec: unknown,
  create: (alongside: ChangeOptions['alongside']) => Promise<TenantRecord>,
): Promise<TenantRecord & { readonly login?: IssuedLogin }> {
  if (spec === undefined) return create(undefined);
  const keys = parseInput(BOUND_LOGIN_SPEC, spec);
  let login: IssuedLogin | undefined;
  const tenant = await create(async (record, dryRun) => {
    login = await createLogin(config, registry, { ...keys, tenant: record.name }, { dryRun }, record);
  });
  return { ...tenant, ...(login && { login }) };
}

export async function rotateLogin(
  config: Config,
  registry: Registry,
  name: string,
  rotation: unknown,
  { dryRun }: ChangeOptions,
): Promise<IssuedLogin> {
  const graceMs = graceOf(parseInput(ROTATION, rotation));
  if (config.logins.has(name)) throw inConfig(name);
  const inGrace = ({ verifier, ...row }: LoginRow): LoginRow => ({
    ...row,
    verifier,
    former_verifier: graceMs > 0 ? verifier : null,
    former_until: graceMs > 0 ? new Date(Date.now() + graceMs).toISOString() : null,
  });
  const found = await findRow(config, registry, name);
  if (dryRun) return summarizeLogin(inGrace(found));
  const password = newPassword();
  return registry.logins.alone(async () => {
    const row = inGrace(await findRow(config, registry, name));
    // SCRAM offers one salt before it sees a proof, so both passwords must have it.
    await registry.logins.update({ ...row, verifier: await createVerifier(password, parseVerifier(row.verifier)) });
    return { ...summarizeLogin(row), password };
  });
}

export async function dropLogin(
  config: Config,
  registry: Registry,
  name: string,
  { dryRun }: ChangeOptions,
): Promise<LoginSummary> {
  const row = await findRow(config, registry, name);
  if (!dryRun) await registry.logins.remove(name);
  return summarizeLogin(row);
}

const inConfig = (name: string) =>
  new TenantError('conflict', `login "${name}" is defined in the config file, and only there can it be changed`);

async function findRow(config: Config, registry: Registry, name: string): Promise<LoginRow> {
  const row = (await registry.logins.read([name])).get(name);
  if (row) return row;
  throw config.logins.has(name)
    ? inConfig(name)
    : new TenantError('unknown', `there is no login ${JSON.stringify(name)}`);
}

async function requireFreeName(config: Config, registry: Registry, name: string, newTenant?: TenantRecord) {
  if (config.logins.has(name)) throw new TenantError('conflict', `login "${name}" already exists in the config file`);
  const stems = [...name.matchAll(/\./g)].map(({ index }) => name.slice(0, index));
  const rows = await registry.logins.read([name, ...stems]);
  // One that is bound to a tenant still to be made is a leftover, which goes when that tenant is registered.
  for (const row of rows.values()) if (newTenant && row.settings.tenant === newTenant.name) rows.delete(row.name);
  if (rows.has(name)) throw new TenantError('conflict', `login "${name}" already exists`);
  const stem = stems.find((other) => config.logins.has(other) || rows.has(other));
  if (stem === undefined) return;
  throw new TenantError('conflict', `the user name "${name}" already means login "${stem}" with a tenant`);
}

async function tenantsOf(registry: Registry, { tenant, tenants }: LoginSettings): Promise<TenantRecord[]> {
  const records: TenantRecord[] = [];
  for (const name of [tenant ?? [], tenants === 'all' ? [] : (tenants ?? [])].flat())
    records.push(await findWhole(registry, name));
  return records;
}

function checkSettings(
  config: Config,
  name: string,
  settings: LoginSettings,
  tenants: readonly TenantRecord[],
): LoginConfig {
  const asInFile = (tenant: TenantRecord) =>
    [
      tenant.name,
      { isolation: tenant.isolation, own_role: String(!!tenant.role || wantsRole(tenant, config)) },
    ] as const;
  try {
    return parseLogin(name, { ...settings, password: 'to come' }, config, new Map(tenants.map(asInFile)));
  } catch (error) {
    throw error instanceof ConfigError ? new TenantError('invalid', `login "${name}": ${error.message}`) : error;
  }
}

/** Without one, its statements on that table would be refused. */
async function requireAttributes({ rules }: Config, { name, role, attributes }: LoginConfig): Promise<void> {
  if (role === undefined) return;
  await loadParser();
  for (const { where } of rules.roles?.get(role)?.values() ?? []) {
    const condition = where === undefined ? undefined : readCondition(where);
    const used = condition && 'attributes' in condition ? condition.attributes : [];
    const missing = used.find((attribute) => !attributes?.has(attribute));
    if (missing) throw new TenantError('invalid', `login "${name}": its role "${role}" needs the attribute ${missing}`);
  }
}
