import { type IssuedLogin, withFirstLogin } from '../lifecycle/logins/change.js';
import { BOUND_LOGIN_SPEC } from '../lifecycle/logins/spec.js';
import { findWhole } from '../lifecycle/records/existing.js';
import { NEW_NAME, parseInput, TENANT_SPEC } from '../lifecycle/records/tenant-spec.js';
import { createTenant } from '../lifecycle/tenants/create.js';
import { dropTenant } from '../lifecycle/tenants/drop.js';
import { renameTenant } from '../lifecycle/tenants/rename.js';
import { summarize } from '../lifecycle/tenants/summary.js';
import { setState } from '../lifecycle/tenants/suspend.js';
import { type Registry, withRegistry } from '../tenants/registry.js';
import type { TenantRecord } from '../tenants/tenant-record.js';
import { hardenerFor } from './hardener.js';
import { TENANT } from './openapi.js';
import { type AdminCall, type AdminRoute, DRY_RUN, json, NO_STORE } from './route.js';

const NEW_TENANT = TENANT_SPEC.extend({ login: BOUND_LOGIN_SPEC.optional().describe('A login to bind to it') });

/** Each call has a registry connection of its own, since a connection's locks do not keep its own users apart. */
export const answerWithTenant = (
  work: (call: AdminCall, registry: Registry) => Promise<TenantRecord & { readonly login?: IssuedLogin }>,
  status = 200,
): Pick<AdminRoute, 'success' | 'answer'> => ({
  success: { status, schema: TENANT },
  async answer(call) {
    const { login, ...tenant } = await withRegistry(call.config, (registry) => work(call, registry));
    return json(call.dryRun ? 200 : status, { ...summarize(tenant, call.config), login }, NO_STORE);
  },
});

export const TENANT_ROUTES: readonly AdminRoute[] = [
  {
    method: 'GET',
    path: '/tenants',
    operation: 'listTenants',
    summary: "List the config's tenants and the registry's",
    success: { status: 200, schema: { type: 'array', items: TENANT } },
    async answer({ config }) {
      const tenants = await withRegistry(config, (registry) => registry.list());
      const summaries = tenants.map((tenant) => summarize(tenant, config));
      return json(200, summaries);
    },
  },
  {
    method: 'POST',
    path: '/tenants',
    operation: 'createTenant',
    summary: 'Register and provision a tenant, all or nothing',
    body: NEW_TENANT,
    query: DRY_RUN,
    ...answerWithTenant(({ config, body, dryRun }, registry) => {
      const { login, ...spec } = parseInput(NEW_TENANT, body);
      return withFirstLogin(config, registry, login, (alongside) =>
        createTenant(config, registry, spec, { dryRun, harden: hardenerFor(config), alongside }),
      );
    }, 201),
  },
  {
    method: 'GET',
    path: '/tenants/{name}',
    operation: 'getTenant',
    summary: 'Show a tenant, if it exists',
    ...answerWithTenant(({ name }, registry) => findWhole(registry, name)),
  },
  {
    method: 'DELETE',
    path: '/tenants/{name}',
    operation: 'dropTenant',
    summary: 'Erase a tenant and all its data',
    query: DRY_RUN,
    ...answerWithTenant(({ config, name, dryRun }, registry) => dropTenant(config, registry, name, { dryRun })),
  },
  {
    method: 'POST',
    path: '/tenants/{name}/rename',
    operation: 'renameTenant',
    summary: 'Rename a tenant and its schema or database',
    body: NEW_NAME,
    query: DRY_RUN,
    ...answerWithTenant(({ config, name, body, dryRun }, registry) =>
      renameTenant(config, registry, name, parseInput(NEW_NAME, body).name, { dryRun, harden: hardenerFor(config) }),
    ),
  },
  {
    method: 'POST',
    path: '/tenants/{name}/suspend',
    operation: 'suspendTenant',
    summary: "Refuse a tenant's clients, and keep its data",
    query: DRY_RUN,
    ...answerWithTenant(({ name, dryRun }, registry) => setState(registry, name, 'suspended', { dryRun })),
  },
  {
    method: 'POST',
    path: '/tenants/{name}/resume',
    operation: 'resumeTenant',
    summary: 'Serve a suspended tenant again',
    query: DRY_RUN,
    ...answerWithTenant(({ name, dryRun }, registry) => setState(registry, name, 'active', { dryRun })),
  },
];
