import { expect, test } from 'vitest';
import { createMetrics } from '../../src/telemetry/prometheus.js';

const expectLines = async (metrics, lines) =>
  expect((await metrics.render()).split('\n')).toEqual(expect.arrayContaining(lines));

test('counts are the same however often they are scraped', async () => {
  const metrics = createMetrics(10);
  metrics.tenant('a').statement(0.1);
  metrics.tenant('a').refusal('no_rule');
  metrics.tenant('a').timeout('statement');
  metrics.planCacheMiss();
  metrics.login('rejected');
  metrics.watch({
    planning: () => ({ waiting: 2, active: 1 }),
    reachability: () => new Map(),
    clients: () => ({ idle: 3 }),
    servers: () => [{ database: 'main', state: 'active', count: 2 }],
  });
  await metrics.render();
  await expectLines(metrics, [
    'partywall_statements_total{tenant="a"} 1',
    'partywall_refusals_total{tenant="a",reason="no_rule"} 1',
    'partywall_timeouts_total{tenant="a",kind="statement"} 1',
    'partywall_planning_queue{state="waiting"} 2',
    'partywall_plan_cache_hits_total 0',
    'partywall_plan_cache_misses_total 1',
    'partywall_logins_total{result="rejected"} 1',
    'partywall_client_connections{state="idle"} 3',
    'partywall_server_connections{database="main",state="active"} 2',
  ]);
});

test('buckets are cumulative and include their bound', async () => {
  const metrics = createMetrics(10);
  for (const seconds of [0.25, 0.5, 100]) metrics.poolWait(seconds);
  await expectLines(metrics, [
    '# TYPE partywall_pool_wait_seconds histogram',
    'partywall_pool_wait_seconds_bucket{le="0.1"} 0',
    'partywall_pool_wait_seconds_bucket{le="0.25"} 1',
    'partywall_pool_wait_seconds_bucket{le="60"} 2',
    'partywall_pool_wait_seconds_bucket{le="+Inf"} 3',
    'partywall_pool_wait_seconds_sum 100.75',
    'partywall_pool_wait_seconds_count 3',
  ]);
});

test('tenants past the limit count as one, and a name stays text', async () => {
  const metrics = createMetrics(2);
  for (const name of [undefined, '__proto__', 'a"}\\', 'c', 'd', '__proto__']) metrics.tenant(name).statement(0);
  await expectLines(metrics, [
    'partywall_statements_total{tenant="__proto__"} 2',
    'partywall_statements_total{tenant="a\\"}\\\\"} 1',
    'partywall_statements_total{tenant="pg_other"} 2',
    'partywall_statements_total{tenant="pg_none"} 1',
  ]);
});
