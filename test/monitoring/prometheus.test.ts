import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { parse } from 'yaml';
import { scratchFolder } from '../support/cli.js';
import { freePort } from '../support/free-port.js';
import { openProxiedDatabase } from '../support/proxied-database.js';

const read = (file) => readFileSync(file, 'utf8');
const dashboard = JSON.parse(read('config/grafana/dashboards/partywall.json'));
const queries = dashboard.panels.flatMap(({ targets }) => targets.map(({ expr }) => expr));
const alerts = parse(read('config/prometheus/alerts.yml')).groups.flatMap(({ rules }) => rules);

function promtool(args, input = '') {
  const { status, stdout, stderr } = spawnSync('promtool', args, { input, encoding: 'utf8' });
  return status === 0 ? 'passed' : stdout + stderr;
}

/** `work` logs in, reads, is refused, and runs into a timeout. */
async function openBusyProxy() {
  const { proxy } = await openProxiedDatabase();
  async function work() {
    const client = await proxy.connect('baker');
    await client.query('SELECT * FROM goods');
    await expect(client.query('SELECT * FROM unruled')).rejects.toMatchObject({ code: '42501' });
    const slow = "/*partywall_timeout='20ms'*/ SELECT pg_sleep(5)";
    await expect(client.query(slow)).rejects.toMatchObject({ code: '57014' });
  }
  await work();
  return { proxy, work };
}

/** Prometheus on the shipped config, with only the target and the pace changed. Returns its API. */
async function startPrometheus(target) {
  const folder = scratchFolder();
  const config = parse(read('config/prometheus/prometheus.yml'));
  config.global = { scrape_interval: '1s', evaluation_interval: '1s' };
  config.rule_files = config.rule_files.map((file) => resolve('config/prometheus', file));
  config.scrape_configs[0].static_configs = [{ targets: [target] }];
  writeFileSync(join(folder, 'prometheus.yml'), JSON.stringify(config));
  const address = `127.0.0.1:${await freePort()}`;
  const flags = ['--config.file=prometheus.yml', '--storage.tsdb.path=data', `--web.listen-address=${address}`];
  const child = spawn('prometheus', flags, { cwd: folder, stdio: 'ignore' });
  const closed = once(child, 'close');
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await closed;
  });
  return async (path, parameters = {}) =>
    (await (await fetch(`http://${address}/api/v1/${path}?${new URLSearchParams(parameters)}`)).json()).data;
}

test('the manual lists exactly the metrics that the proxy has, and every alert', async () => {
  const { proxy } = await openProxiedDatabase();
  const manual = read('docs/monitoring.md');
  const served = (await proxy.metrics()).match(/(?<=^# TYPE )partywall_\w+/gm);
  expect(new Set(manual.match(/(?<=`)partywall_\w+/g))).toEqual(new Set(served));
  expect(manual.match(/(?<=`)Partywall\w+/g)).toEqual(alerts.map(({ alert }) => alert));
});

describe.skipIf(spawnSync('promtool', ['--version']).error)("with Debian's prometheus package", () => {
  test('the scrape config and the rules are valid', () => {
    expect(promtool(['check', 'config', 'config/prometheus/prometheus.yml'])).toBe('passed');
    expect(promtool(['check', 'rules', 'config/prometheus/alerts.yml'])).toBe('passed');
  });

  test('each alert fires on its trouble, and only then', () => {
    const file = 'test/monitoring/alert-cases.yml';
    const covered = parse(read(file)).tests.map(({ alert_rule_test: [{ alertname }] }) => alertname);
    expect(covered).toEqual(alerts.map(({ alert }) => alert));
    expect(promtool(['test', 'rules', file])).toBe('passed');
  });

  test('live metrics pass the linter', async () => {
    const { proxy } = await openBusyProxy();
    expect(promtool(['check', 'metrics'], await proxy.metrics())).toBe('passed');
  });

  test('on a real scrape, every dashboard query and every series that an alert reads has data', async () => {
    const { proxy, work } = await openBusyProxy();
    const api = await startPrometheus(`127.0.0.1:${proxy.httpPort}`);
    const selectors = alerts.flatMap(({ expr }) => expr.match(/(partywall_\w+|up)(\{.*?\})?/g));
    const filled = queries.map((query) =>
      query.replaceAll('$__rate_interval', '1m').replaceAll('$instance', '.*').replaceAll('$tenant', 'baker'),
    );
    const isEmpty = async (query) =>
      !(await api('query', { query })).result.some(({ value }) => Number.isFinite(Number(value[1])));

    await vi.waitFor(
      async () => {
        await work();
        const empty = [];
        for (const query of [...filled, ...selectors]) if (await isEmpty(query)) empty.push(query);
        expect(empty).toEqual([]);
      },
      { timeout: 60_000, interval: 1000 },
    );
    for (const { query } of dashboard.templating.list.filter(({ type }) => type === 'query')) {
      const [, metric, label] = /^label_values\((\w+), (\w+)\)$/.exec(query);
      expect(await api(`label/${label}/values`, { 'match[]': metric })).not.toEqual([]);
    }
  });
});
