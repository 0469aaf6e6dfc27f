import { execFile } from 'node:child_process';
import { appendFileSync, chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { cp } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { promisify } from 'node:util';
import pg from 'pg';
import { handOver, postgresAccount } from './postgres-account.js';
import { postgresBinaries } from './postgres-binaries.js';
import { createScratchDirectory } from './scratch-directory.js';
import { DEFAULT_SETTINGS, freePort, type ServerOptions } from './scratch-postgres.js';

/** A throwaway streaming standby, on loopback, of the scratch Postgres at `superuserUrl`. */
export async function startScratchStandby(superuserUrl: string, settings: ServerOptions = {}) {
  const account = postgresAccount();
  const directory = createScratchDirectory(account);
  const [data, logFile] = [join(directory.path, 'data'), join(directory.path, 'log')];
  const pgCtl = join(postgresBinaries(account, directory.path), 'pg_ctl');
  const options = { ...account, cwd: directory.path, env: { LC_ALL: 'C' } };
  const control = (...args: string[]) => promisify(execFile)(pgCtl, ['-D', data, '-l', logFile, ...args], options);
  const port = await freePort();
  const urlOf = (primaryUrl: string) => Object.assign(new URL(primaryUrl), { port }).href;
  const run = (sql: string) => asSuperuser(urlOf(superuserUrl), (client) => client.query(sql));

  const needed = await asSuperuser(superuserUrl, (primary) => backUp(primary, data));
  const all = { ...DEFAULT_SETTINGS, ...needed, ...settings, port, primary_conninfo: superuserUrl };
  const lines = Object.entries(all).map(([name, value]) => `${name} = '${value}'\n`);
  appendFileSync(join(data, 'postgresql.auto.conf'), lines.join(''));
  writeFileSync(join(data, 'standby.signal'), '');
  handOver(directory.path, account);
  directory.beforeRemoval(pgCtl, ['stop', '-D', data, '-m', 'immediate']);
  await control('start');

  return {
    port,
    /** The same user and database, on the standby. */
    urlOf,
    log: () => readFileSync(logFile, 'utf8'),
    /** It goes on answering, from a state that falls behind. */
    pause: () =>
      run(`SELECT pg_wal_replay_pause();
        DO $$ BEGIN WHILE pg_get_wal_replay_pause_state() <> 'paused' LOOP PERFORM pg_sleep(0.001); END LOOP; END $$`),
    resume: () => run('SELECT pg_wal_replay_resume()'),
    /** `immediate` is a crash. */
    stop: (mode: 'fast' | 'immediate' = 'fast') => control('stop', '-m', mode),
    start: () => control('start'),
    promote: () => control('promote'),
    /** Stops it and deletes its files. That also happens, unasked, when this process ends. */
    remove: directory.remove,
  };
}

/** Copies a running server without `pg_basebackup`, which some builds lack. Gives the settings that a standby must match. */
async function backUp(primary: pg.Client, target: string): Promise<ServerOptions> {
  const { rows } = await primary.query(`SELECT current_setting('data_directory') AS source,
    current_setting('max_connections') AS connections, current_setting('server_version_num')::int4 AS version`);
  const [{ source, connections, version }] = rows;
  const [start, stop] =
    version < 150_000
      ? ["pg_start_backup('standby', true, false)", 'pg_stop_backup(false, false)']
      : ["pg_backup_start('standby', true)", 'pg_backup_stop(false)'];
  // A standby that was paused or stopped needs the log that it missed.
  await primary.query("ALTER SYSTEM SET wal_keep_size = '256MB'");
  await primary.query(`SELECT pg_reload_conf(), ${start}`);
  const isKept = (path: string) => !/^(postmaster\.pid|[0-9A-F]{24}|.*\.tmp)$/.test(basename(path));
  await cp(source, target, { recursive: true, filter: isKept });
  chmodSync(target, 0o700);
  writeFileSync(join(target, 'backup_label'), (await primary.query(`SELECT labelfile FROM ${stop}`)).rows[0].labelfile);
  return { max_connections: connections };
}

async function asSuperuser<Result>(url: string, use: (client: pg.Client) => Promise<Result>): Promise<Result> {
  const client = new pg.Client(url).on('error', () => {});
  await client.connect();
  return use(client).finally(() => client.end());
}
