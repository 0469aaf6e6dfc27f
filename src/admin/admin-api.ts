import type { IncomingMessage } from 'node:http';
import { describeFailure } from '../catalog/direct-connection.js';
import { TenantError } from '../tenants/tenant-error.js';
import { CONSOLE_ASSETS } from './console/assets.js';
import { CONSOLE_API, ConsoleApi } from './console/console-api.js';
import { DATABASE_ROUTES } from './database-routes.js';
import { LOGIN_ROUTES } from './login-routes.js';
import { describeApi } from './openapi.js';
import { decodeSegment, readJson, readQuery, requireToken } from './request.js';
import { type AdminRoute, type HttpContext, HttpError, json, type Reply } from './route.js';
import { TENANT_ROUTES } from './tenant-routes.js';
import { TRANSFER_ROUTES } from './transfer-routes.js';
import { Turns } from './turns.js';

export const ADMIN_ROUTES: readonly AdminRoute[] = [
  ...TENANT_ROUTES,
  ...TRANSFER_ROUTES,
  ...DATABASE_ROUTES,
  ...LOGIN_ROUTES,
];

const STATUS: Record<TenantError['kind'], number> = { invalid: 400, unknown: 404, conflict: 409, busy: 503 };

export class AdminApi {
  readonly #turns = new Turns();
  readonly #console: ConsoleApi;
  readonly #context: HttpContext;

  constructor(context: HttpContext) {
    this.#context = context;
    this.#console = new ConsoleApi(context);
  }

  async answer(request: IncomingMessage, method: string, path: string, search: string): Promise<Reply> {
    try {
      return await this.#dispatch(request, method, path, search);
    } catch (error) {
      const { status, code, message, headers } = this.#asHttpError(error);
      return json(status, { error: { code, message } }, headers);
    }
  }

  async #dispatch(request: IncomingMessage, method: string, path: string, search: string): Promise<Reply> {
    const config = this.#context.config?.();
    if (!config?.adminToken)
      throw new HttpError(
        404,
        'not_found',
        'try /metrics or /healthz; the console and the admin API are off without admin_token',
      );
    if (path === '/openapi.json' && method === 'GET') return json(200, describeApi(ADMIN_ROUTES));
    const asset = CONSOLE_ASSETS.get(path);
    if (asset && method === 'GET') return asset();
    const { audit } = this.#context;
    const address = request.socket.remoteAddress;
    try {
      requireToken(request, config.adminToken);
    } catch (error) {
      audit?.record({ event: 'admin', action: 'authenticate', address, result: 'rejected' });
      throw error;
    }
    if (path.startsWith(CONSOLE_API)) return this.#console.answer(config, request, method, path, search);

    const { route, name } = findRoute(method, path);
    const query = readQuery(search, route);
    const body = route.body && (await readJson(request));
    const dryRun = query.get('dry_run') === 'true';
    const action = dryRun ? undefined : auditedAction(route, name, body);
    const record = (result: 'done' | 'failed') =>
      action && audit?.record({ event: 'admin', ...action, address, result });
    const answer = () => route.answer({ config, request, query, name, body, dryRun, pauses: this.#context.pauses });
    const reply = await (route.staysInProxy ? answer() : this.#turns.take(answer)).catch((error: unknown) => {
      record('failed');
      throw error;
    });
    record('done');
    if (method !== 'GET' && !dryRun && !route.staysInProxy) await this.#context.tenantsChanged?.();
    return reply;
  }

  #asHttpError(error: unknown): HttpError {
    if (error instanceof HttpError) return error;
    if (error instanceof TenantError) return new HttpError(STATUS[error.kind], error.kind, error.message);
    this.#context.log.error({ err: error }, 'an admin call failed');
    return new HttpError(500, 'failed', describeFailure(error));
  }
}

/** Changes and exports are recorded, under the names of the commands that do the same. */
function auditedAction({ method, operation }: AdminRoute, name: string, body: unknown) {
  if (method === 'GET' && operation !== 'exportTenant') return undefined;
  if (operation.endsWith('Database'))
    return { action: operation.replace(/^(.*)Database$/, 'database $1'), database: name };
  const given = (body ?? {}) as { name?: unknown; database?: unknown; tenant?: unknown; login?: { name?: unknown } };
  const texts = (...values: unknown[]) => values.filter((value) => typeof value === 'string');
  const [subject, to] = texts(name || undefined, given.name, given.database);
  if (operation.endsWith('Login'))
    return { action: operation.replace(/^(.*)Login$/, 'login $1'), login: subject, tenant: texts(given.tenant)[0] };
  return {
    action: operation.replace(/^(.*)Tenant$/, 'tenant $1'),
    tenant: subject,
    to,
    login: texts(given.login?.name)[0],
  };
}

function findRoute(method: string, path: string): { route: AdminRoute; name: string } {
  const given = path.split('/');
  const routes = ADMIN_ROUTES.filter((route) => {
    const wanted = route.path.split('/');
    return wanted.length === given.length && wanted.every((part, at) => part === '{name}' || part === given[at]);
  });
  if (routes.length === 0) throw new HttpError(404, 'not_found', 'no such path; see /openapi.json');
  const route = routes.find((candidate) => candidate.method === method);
  if (route) return { route, name: decodeSegment(given[route.path.split('/').indexOf('{name}')] ?? '') };
  const allow = routes.map((candidate) => candidate.method).join(', ');
  throw new HttpError(405, 'method_not_allowed', `this path takes ${allow}`, { allow });
}
