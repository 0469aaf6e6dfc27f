import { createServer, type IncomingMessage, type Server } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { AdminApi } from './admin-api.js';
import { type HttpContext, json, type Reply } from './route.js';

/** What anyone may GET. */
const OPEN_PAGES = new Map<string, (context: HttpContext) => Reply | Promise<Reply>>([
  [
    '/readyz',
    async ({ readiness }) => {
      const state = (await readiness?.()) ?? { draining: false, databases: {} };
      // One database that is down must not take the proxy away from the tenants on the others.
      const ready = !state.draining && Object.values(state.databases).includes(true);
      return json(ready ? 200 : 503, { ready, ...state });
    },
  ],
  ['/healthz', () => ({ status: 200, body: 'ok\n' })],
  [
    '/metrics',
    async ({ metrics }) => ({
      status: 200,
      body: await metrics.render(),
      headers: { 'content-type': metrics.contentType },
    }),
  ],
]);

/** The caller makes it listen. */
export function createHttpServer(context: HttpContext): Server {
  const api = new AdminApi(context);
  return createServer({ headersTimeout: 10_000, requestTimeout: 30_000 }, async (request, response) => {
    const logFailure = (err: unknown) => context.log.error({ err }, 'an HTTP request failed');
    const { status, body, headers } = await dispatch(context, api, request).catch((error): Reply => {
      logFailure(error);
      return { status: 500, body: 'internal error\n' };
    });
    request.resume();
    response.writeHead(status, {
      'content-type': 'text/plain; charset=utf-8',
      'cache-control': 'no-store',
      'x-content-type-options': 'nosniff',
      ...headers,
    });
    if (typeof body === 'string') response.end(body);
    else await pipeline(body, response).catch(logFailure);
  });
}

async function dispatch(context: HttpContext, api: AdminApi, request: IncomingMessage): Promise<Reply> {
  const [path = '', ...search] = (request.url ?? '').split('?');
  const method = request.method === 'HEAD' ? 'GET' : (request.method ?? '');
  const page = OPEN_PAGES.get(path);
  if (!page) return api.answer(request, method, path, search.join('?'));
  return method === 'GET' ? page(context) : { status: 405, body: 'method not allowed\n', headers: { allow: 'GET' } };
}
