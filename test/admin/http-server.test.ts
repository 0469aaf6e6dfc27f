import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { createHttpServer } from '../../src/admin/http-server.js';
import { createLogger } from '../../src/telemetry/log.js';
import { createMetrics } from '../../src/telemetry/prometheus.js';

async function serve(metrics = createMetrics(1)) {
  const server = createHttpServer({ metrics, log: createLogger('silent') }).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  return (path, method = 'GET') => fetch(`http://127.0.0.1:${server.address().port}${path}`, { method });
}

test('/metrics is in the Prometheus text format', async () => {
  const response = await (await serve())('/metrics?x=1');
  expect(response.headers.get('content-type')).toContain('version=0.0.4');
  expect(await response.text()).toContain('# TYPE partywall_statements_total counter');
});

test.each([
  ['GET', '/healthz', 200],
  ['HEAD', '/healthz', 200],
  ['POST', '/healthz', 405],
  ['GET', '//%', 404],
])('%s %s is %d', async (method, path, status) => expect((await (await serve())(path, method)).status).toBe(status));

test('a route that fails takes nothing else down', async () => {
  const request = await serve({ render: () => Promise.reject(new Error('broken')) });
  expect([(await request('/metrics')).status, (await request('/healthz')).status]).toEqual([500, 200]);
});
