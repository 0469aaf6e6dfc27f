import { execFile } from 'node:child_process';
import { appendFileSync, chmodSync, cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import pg from 'pg';
import { onTestFinished } from 'vitest';
import { handOver, postgresAccount } from '../../src/demo/postgres-account.js';
import { postgresBinaries } from '../../src/demo/postgres-binaries.js';
import { createScratchDirectory } from '../../src/demo/scratch-directory.js';
import { freePort, startScratchPostgres } from '../../src/demo/scratch-postgres.js';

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
  const urlAt = (port) => Object.assign(new URL(postgres.ownerUrl), { port, pathname: '/shop' }).href;
  await runOn(postgres.ownerUrl, 'CREATE DATABASE shop');
  await runOn(urlAt(postgres.port), sql);

  function serverIn(folder, port) {
    const options = { ...account, cwd: directory.path, env: { LC_ALL: 'C' } };
    const control = (...args) => promisify(execFile)(pgCtl, ['-D', folder, ...args], options);
    const flags = `-p ${port} -h 127.0.0.1 -k '' -F`;
    return {
      port,
      url: urlAt(port),
      start: () => control('start', '-o', flags, '-l', `${folder}.log`),
      stop: () => control('stop', '-m', 'fast'),
      promote: () => control('promote'),
    };
  }
  const primary = serverIn(data, postgres.port);

  async function addStandby() {
    const copy = join(directory.path, 'standby');
    await primary.stop();
    cpSync(data, copy, { recursive: true });
    chmodSync(copy, 0o700);
    writeFileSync(join(copy, 'standby.signal'), '');
    appendFileSync(join(copy, 'postgresql.auto.conf'), `primary_conninfo = '${postgres.superuserUrl}'\n`);
    handOver(directory.path, account);
    directory.beforeRemoval(pgCtl, ['stop', '-D', copy, '-m', 'immediate']);
    const standby = serverIn(copy, await freePort());
    await primary.start();
    await standby.start();
    return standby;
  }
  return { primary, addStandby };
}
