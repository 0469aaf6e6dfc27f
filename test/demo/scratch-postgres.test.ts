import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import pg from 'pg';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { startScratchPostgres } from '../../src/demo/scratch-postgres.js';
import { createDatabase } from '../support/postgres.js';

afterEach(() => vi.unstubAllEnvs());

async function firstRow(url, sql) {
  const client = new pg.Client(url).on('error', () => {});
  await client.connect();
  return (await client.query(sql).finally(() => client.end())).rows[0];
}

test('the server speaks UTF8, on loopback only, to an owner who is no superuser', async () => {
  const database = await createDatabase();
  onTestFinished(database.drop);
  const { rows } = await database.owner.query(
    "SELECT current_setting(name) FROM unnest('{server_encoding,listen_addresses,is_superuser}'::text[]) name",
  );
  expect(rows.map((row) => row.current_setting)).toEqual(['UTF8', '127.0.0.1', 'off']);
  const guessed = Object.assign(new URL(database.superuserUrl), { password: 'postgres' }).href;
  await expect(firstRow(guessed, 'SELECT 1')).rejects.toMatchObject({ code: '28P01' });
});

test('stopping ends the server and deletes its files', async () => {
  const postgres = await startScratchPostgres();
  const { data_directory } = await firstRow(postgres.superuserUrl, 'SHOW data_directory');
  await postgres.stop();
  expect(existsSync(dirname(data_directory))).toBe(false);
  await expect(firstRow(postgres.ownerUrl, 'SELECT 1')).rejects.toMatchObject({ code: 'ECONNREFUSED' });
});

test('a server that cannot start says why', () =>
  expect(startScratchPostgres({ work_mem: 'plenty' })).rejects.toThrow(/did not start.*work_mem/));

test('a PG_BIN without Postgres is named', async () => {
  vi.stubEnv('PG_BIN', '/no/such/folder');
  await expect(startScratchPostgres()).rejects.toThrow('PG_BIN is /no/such/folder');
});
