import { readFileSync, writeFileSync } from 'node:fs';
import pg from 'pg';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startScratchPostgres } from '../../src/demo/scratch-postgres.js';
import { openServer } from '../../src/pool/server-login.js';
import { SettingValues } from '../../src/pool/settings.js';
import { parseEndpoint } from '../../src/wire/endpoint.js';

const METHODS = ['scram-sha-256', 'md5', 'password'];
let postgres;

const logIn = (method, password) =>
  openServer(
    parseEndpoint(`postgres://${method}:${encodeURIComponent(password)}@127.0.0.1:${postgres.port}/postgres`),
    SettingValues.NONE,
  );

// A server of its own, as each method needs a line in pg_hba.conf.
beforeAll(async () => {
  postgres = await startScratchPostgres();
  const admin = new pg.Client(postgres.superuserUrl).on('error', () => {});
  await admin.connect();
  for (const method of METHODS) {
    await admin.query(`SET password_encryption = '${method === 'md5' ? 'md5' : 'scram-sha-256'}'`);
    await admin.query(`CREATE ROLE "${method}" LOGIN PASSWORD 'pä ss'`);
  }
  const [{ hba_file }] = (await admin.query('SHOW hba_file')).rows;
  const lines = METHODS.map((method) => `host all "${method}" 127.0.0.1/32 ${method}\n`);
  writeFileSync(hba_file, lines.join('') + readFileSync(hba_file, 'utf8'));
  const loadedAt = async () => (await admin.query('SELECT pg_conf_load_time()::text AS at')).rows[0].at;
  const before = await loadedAt();
  await admin.query('SELECT pg_reload_conf()');
  while ((await loadedAt()) === before);
  await admin.end();
});

afterAll(() => postgres.stop());

test.each(METHODS)('the proxy logs in upstream by %s', async (method) => {
  const server = await logIn(method, 'pä ss');
  server.close();
  expect(server.parameters.get('session_authorization')).toBe(method);
  await expect(logIn(method, 'wrong')).rejects.toMatchObject({ code: '28P01' });
});
