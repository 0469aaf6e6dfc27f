import { createServer, type IncomingMessage, type Server } from 'node:http';
import type { Logger } from '../telemetry/log.js';
import type { Metrics } from '../telemetry/metrics.js';

export interface HttpContext {
  readonly metrics: Metrics;
  readonly log: Logger;
}

interface Reply {
  readonly status: number;
  readonly body: string;
  readonly headers?: Readonly<Record<string, string>>;
}

interface Route {
  readonly method: 'GET';
  readonly path: string;
  answer(context: HttpContext, request: IncomingMessage): Reply | Promise<Reply>;
}

const ROUTES: readonly Route[] = [
  { method: 'GET', path: '/healthz', answer: () => ({ status: 200, body: 'ok\n' }) },
  {
    method: 'GET',
    path: '/metrics',
    answer: async ({ metrics }) => ({
      status: 200,
      body: await metrics.render(),
      headers: { 'content-type': metrics.contentType },
    }),
  },
];

/** The caller makes it listen. */
export function createHttpServer(context: HttpContext): Server {
  return createServer({ headersTimeout: 10_000, requestTimeout: 30_000 }, async (request, response) => {
    const { status, body, headers } = await dispatch(context, request).catch((err): Reply => {
      context.log.error({ err }, 'an HTTP request failed');
      return { status: 500, body: 'internal error\n' };
    });
    response.writeHead(status, {
      'content-type': 'text/plain; charset=utf-8',
      'cache-control': 'no-store',
      'x-content-type-options': 'nosniff',
      ...headers,
    });
    response.end(body);
  });
}

async function dispatch(context: HttpContext, request: IncomingMessage): Promise<Reply> {
  const [path] = (request.url ?? '').split('?');
  const routes = ROUTES.filter((route) => route.path === path);
  if (routes.length === 0) return { status: 404, body: 'not found; try /metrics or /healthz\n' };

  const method = request.method === 'HEAD' ? 'GET' : request.method;
  const route = routes.find((candidate) => candidate.method === method);
  if (route) return route.answer(context, request);
  return { status: 405, body: 'method not allowed\n', headers: { allow: routes.map((r) => r.method).join(', ') } };
}
