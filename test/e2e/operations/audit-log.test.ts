import { readFileSync, renameSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { AuditWriter } from '../../../src/audit-log/audit-writer.js';
import { digestOf } from '../../../src/audit-log/digest.js';
import { loadParser } from '../../../src/sql/parser.js';
import { createLogger } from '../../../src/telemetry/log.js';
import { runCli, scratchFolder, writeConfig } from '../../support/cli.js';
import { createDatabase } from '../../support/postgres.js';
import { startTestProxy } from '../../support/proxy.js';

let database;
beforeAll(async () => {
  database = await createDatabase('CREATE TABLE cakes (tenant_id int, name text); CREATE TABLE recipes (body text)');
  await loadParser();
});
afterAll(() => database.drop());

const recordsIn = (file) =>
  readFileSync(file, 'utf8')
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
const scratchLog = () => join(scratchFolder(), 'audit.jsonl');
const LOGIN = { event: 'login', login: 'bakery', result: 'accepted' } as const;

function writerTo(path, level = 'warn') {
  const main = [];
  const log = createLogger(level, { write: (line) => void main.push(JSON.parse(line)) });
  return { main, audit: new AuditWriter({ path, log }) };
}

test('logins, refusals, cross-tenant reads and admin calls are recorded, with nothing secret', async () => {
  const file = scratchLog();
  const proxy = await startTestProxy(database, {
    audit_log: file,
    admin_token: 'sesame',
    tenants: { bakery: { id: 1 } },
    logins: { bakery: { tenant: 'bakery' }, reports: { tenants: 'all', cross_tenant: true } },
  });
  onTestFinished(proxy.close);
  await expect(proxy.connect('hush-typed-as-name')).rejects.toThrow();
  await expect(proxy.connect('bakery', { password: 'hush' })).rejects.toThrow();
  const bakery = await proxy.connect('bakery');
  for (const sql of ["SELECT 'hush' FROM recipes", "SELECT 'hush too' FROM recipes", "SELEC 'hush'"]) {
    await expect(bakery.query(sql)).rejects.toThrow();
  }
  await (await proxy.connect('reports')).query("SELECT name /* hush */ FROM cakes WHERE name = 'hush'");
  for (const token of ['hush', 'sesame']) {
    const headers = { authorization: `Bearer ${token}` };
    await fetch(`http://127.0.0.1:${proxy.httpPort}/tenants/nobody/suspend`, { method: 'POST', headers });
  }

  await vi.waitFor(() => expect(recordsIn(file)).toHaveLength(10), 15_000);
  const of = (kind) => recordsIn(file).filter(({ event }) => event === kind);
  expect(of('login').map(({ login, tenant, result }) => [login, tenant, result])).toEqual([
    [undefined, undefined, 'rejected'],
    ['bakery', undefined, 'rejected'],
    ['bakery', 'bakery', 'accepted'],
    ['reports', undefined, 'accepted'],
  ]);
  const { fingerprint } = digestOf('SELECT 1 FROM recipes');
  expect(of('refusal').map((record) => record.fingerprint)).toEqual([fingerprint, fingerprint, undefined]);
  expect(of('cross_tenant')).toMatchObject([
    { audit: 1, login: 'reports', tables: ['public.cakes'], statement: 'SELECT name FROM cakes WHERE name = $1' },
  ]);
  expect(of('admin')).toMatchObject([
    { action: 'authenticate', result: 'rejected' },
    { action: 'tenant suspend', tenant: 'nobody', result: 'failed' },
  ]);
  expect(readFileSync(file, 'utf8')).not.toMatch(/hush|sesame/);
  expect(statSync(file).mode & 0o777).toBe(0o600);
});

test('every kind of constant and comment is taken out of a statement', () => {
  const sql = `SELECT $1, E'a\\'b', U&'c', $x$d$x$, 'e'\n'f', 1.5e3, .5, 0xff, true, "it's" -- g\n FROM t1; NOTIFY n, 'h'`;
  expect(digestOf(sql).text).toBe(`SELECT $1, $2, $3, $4, $5, $6, $7, $8, $9, "it's" FROM t1; NOTIFY n, $10`);
});

test('a command that changes something is recorded, and a dry run is not', async () => {
  const file = scratchLog();
  const config = writeConfig({ databases: { main: { url: database.url } }, audit_log: file });
  await runCli(['tenant', 'create', 'deli', '--id', '7', '--dry-run', '--config', config]);
  await runCli(['tenant', 'create', 'deli', '--id', '7', '--config', config]);
  expect(recordsIn(file)).toMatchObject([{ event: 'admin', action: 'tenant create', tenant: 'deli', result: 'done' }]);
});

test('after a rotation, records go to the new file', async () => {
  const file = scratchLog();
  const { audit } = writerTo(file);
  renameSync(file, `${file}.1`);
  audit.reopen();
  audit.record(LOGIN);
  await audit.close();
  expect([recordsIn(`${file}.1`), recordsIn(file)]).toMatchObject([[], [LOGIN]]);
});

test('a file that cannot be opened is an error at the start', () =>
  expect(() => writerTo(join(scratchFolder(), 'absent', 'audit'))).toThrow('its folder does not exist'));

test("a flood of refusals is counted, and hides nobody else's", async () => {
  const { audit, main } = writerTo(undefined);
  const refusal = { event: 'refusal', code: '42501', reason: 'hidden', sql: undefined } as const;
  for (let sent = 0; sent < 1000; sent += 1) audit.record({ ...refusal, tenant: 'loud' });
  audit.record({ ...refusal, tenant: 'quiet' });
  await audit.close();
  expect(main.slice(100)).toMatchObject([{ tenant: 'quiet' }, { event: 'omitted', tenant: 'loud', count: 900 }]);
});
