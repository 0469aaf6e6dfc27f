import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import pg from 'pg';
import { onTestFinished } from 'vitest';
import { handOver, postgresAccount } from '../../src/demo/postgres-account.js';
import { postgresBinaries } from '../../src/demo/postgres-binaries.js';
import { createScratchDirectory } from '../../src/demo/scratch-directory.js';
import { startScratchPostgres, withDatabase } from '../../src/demo/scratch-postgres.js';
import { startScratchStandby } from '../../src/demo/scratch-standby.js';

export async function runOn(url, sql) {
  const client = new pg.Client(url).on('error', () => {});
  await client.connect();
  try {
    return (await client.query(sql)).rows;
  } finally {
    await client.end();
  }
}

/** A Postgres that only this test uses, and so may stop. It has a database `shop`, set up by `sql`. */
export async function startOwnPostgres(sql) {
  const account = postgresAccount();
  const directory = createScratchDirectory(account);
  onTestFinished(directory.remove);
  const postgres = await startScratchPostgres();
  onTestFinished(postgres.stop);
  handOver(directory.path, account);
  const pgCtl = join(postgresBinaries(account, directory.path), 'pg_ctl');
  const [{ data_directory: data }] = await runOn(postgres.superuserUrl, 'SHOW data_directory');
  const url = withDatabase(postgres.ownerUrl, 'shop');
  await runOn(postgres.ownerUrl, 'CREATE DATABASE shop');
  await runOn(url, sql);

  const options = { ...account, cwd: directory.path, env: { LC_ALL: 'C' } };
  const control = (...args) => promisify(execFile)(pgCtl, ['-D', data, ...args], options);
  const primary = {
    port: postgres.port,
    url,
    start: () => control('start', '-o', `-p ${postgres.port} -h 127.0.0.1 -k '' -F`, '-l', `${data}.log`),
    stop: () => control('stop', '-m', 'fast'),
  };

  async function addStandby() {
    const standby = await startScratchStandby(postgres.superuserUrl);
    onTestFinished(standby.remove);
    return { ...standby, url: standby.urlOf(url) };
  }
  return { primary, addStandby };
}
