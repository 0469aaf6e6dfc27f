import { createLogin, dropLogin, rotateLogin } from '../lifecycle/logins/change.js';
import { listLogins } from '../lifecycle/logins/list.js';
import { LOGIN_SPEC, ROTATION } from '../lifecycle/logins/spec.js';
import { type Registry, withRegistry } from '../tenants/registry.js';
import { LOGIN } from './openapi.js';
import { type AdminCall, type AdminRoute, DRY_RUN, json, NO_STORE } from './route.js';

const answerWith = (
  work: (call: AdminCall, registry: Registry) => Promise<object>,
  status = 200,
  schema: object = LOGIN,
): Pick<AdminRoute, 'success' | 'answer'> => ({
  success: { status, schema },
  answer: async (call) =>
    json(call.dryRun ? 200 : status, await withRegistry(call.config, (registry) => work(call, registry)), NO_STORE),
});

export const LOGIN_ROUTES: readonly AdminRoute[] = [
  {
    method: 'GET',
    path: '/logins',
    operation: 'listLogins',
    summary: "List the config's logins and the registry's",
    query: { tenant: 'Only those that may act for this tenant' },
    ...answerWith(
      ({ config, query }, registry) => listLogins(config, registry, query.get('tenant') ?? undefined),
      200,
      {
        type: 'array',
        items: LOGIN,
      },
    ),
  },
  {
    method: 'POST',
    path: '/logins',
    operation: 'createLogin',
    summary: 'Make a login, and show its password once',
    body: LOGIN_SPEC,
    query: DRY_RUN,
    ...answerWith(({ config, body, dryRun }, registry) => createLogin(config, registry, body, { dryRun }), 201),
  },
  {
    method: 'POST',
    path: '/logins/{name}/rotate',
    operation: 'rotateLogin',
    summary: 'Give a login a new password, and show it once',
    body: ROTATION,
    query: DRY_RUN,
    ...answerWith(({ config, name, body, dryRun }, registry) => rotateLogin(config, registry, name, body, { dryRun })),
  },
  {
    method: 'DELETE',
    path: '/logins/{name}',
    operation: 'dropLogin',
    summary: "Remove a login, and end its sessions' access",
    query: DRY_RUN,
    ...answerWith(({ config, name, dryRun }, registry) => dropLogin(config, registry, name, { dryRun })),
  },
];
