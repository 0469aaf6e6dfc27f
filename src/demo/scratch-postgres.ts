import { execFile, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import pg from 'pg';
import { type Account, handOver, postgresAccount } from './postgres-account.js';
import { postgresBinaries } from './postgres-binaries.js';
import { createScratchDirectory, type ScratchDirectory } from './scratch-directory.js';

/** A throwaway server on loopback. Both URLs name the database `postgres`; `withDatabase` picks another. */
export interface ScratchPostgres {
  readonly port: number;
  /** As `server_version_num`. */
  readonly version: number;
  readonly superuserUrl: string;
  /** The role `owner`: no superuser, but it may create databases and roles. */
  readonly ownerUrl: string;
  /** Stops the server and deletes its files. That also happens, unasked, when this process ends. */
  stop(): Promise<void>;
}

export type ServerOptions = Readonly<Record<string, string | number>>;

const START_DEADLINE_MS = 60_000;

export const DEFAULT_SETTINGS: ServerOptions = {
  listen_addresses: '127.0.0.1',
  unix_socket_directories: '',
  timezone: 'UTC',
  fsync: 'off',
  jit: 'off',
};

export async function startScratchPostgres(settings: ServerOptions = {}): Promise<ScratchPostgres> {
  const account = postgresAccount();
  const directory = createScratchDirectory(account);
  try {
    const port = await freePort();
    const [superuserPassword, ownerPassword] = [randomPassword(), randomPassword()];
    const url = (user: string, password: string) =>
      `postgres://${user}:${password}@127.0.0.1:${port}/postgres?sslmode=disable`;
    const superuserUrl = url('postgres', superuserPassword);

    const failure = await launch(directory, account, superuserPassword, { ...DEFAULT_SETTINGS, ...settings, port });
    const superuser = await connectWhenReady(superuserUrl, failure);
    await superuser.query(`CREATE ROLE owner LOGIN CREATEDB CREATEROLE PASSWORD '${ownerPassword}'`);
    const { rows } = await superuser.query('SHOW server_version_num');
    await superuser.end();

    const version = Number(rows[0].server_version_num);
    return { port, version, superuserUrl, ownerUrl: url('owner', ownerPassword), stop: directory.remove };
  } catch (error) {
    await directory.remove();
    throw error;
  }
}

export function withDatabase(url: string, database: string): string {
  return Object.assign(new URL(url), { pathname: `/${database}` }).href;
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** Returns a function that gives the server's last words once it has exited. */
async function launch(directory: ScratchDirectory, account: Account, password: string, settings: ServerOptions) {
  const bin = postgresBinaries(account, directory.path);
  const data = join(directory.path, 'data');
  const passwordFile = join(directory.path, 'password');
  const logFile = join(directory.path, 'log');
  writeFileSync(passwordFile, password);
  writeFileSync(logFile, '');
  const log = openSync(logFile, 'a');
  try {
    handOver(directory.path, account);
    directory.beforeRemoval(join(bin, 'pg_ctl'), ['stop', '-D', data, '-m', 'immediate']);

    // The caller's PGDATA, PGPORT and locale must not steer this server.
    const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('PG'));
    const options = { ...account, cwd: directory.path, env: { ...Object.fromEntries(inherited), LC_ALL: 'C' } };
    const cluster = ['-U', 'postgres', '--pwfile', passwordFile, '-A', 'scram-sha-256', '-E', 'UTF8', '--locale=C'];
    await promisify(execFile)(join(bin, 'initdb'), ['-D', data, '--no-sync', ...cluster], options).catch((error) => {
      throw new Error(`the scratch Postgres could not be created: ${oneLine(error.stderr || error.message)}`);
    });

    const flags = Object.entries(settings).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
    // Detached, so that Ctrl-C reaches only this process, which can then close its clients first.
    const server = spawn(join(bin, 'postgres'), ['-D', data, ...flags], {
      ...options,
      detached: true,
      stdio: ['ignore', log, log],
    });
    await once(server, 'spawn');
    server.unref();
    return () => ((server.exitCode ?? server.signalCode) === null ? undefined : oneLine(readFileSync(logFile, 'utf8')));
  } finally {
    closeSync(log);
  }
}

async function connectWhenReady(url: string, failure: () => string | undefined): Promise<pg.Client> {
  const deadline = Date.now() + START_DEADLINE_MS;
  for (;;) {
    const client = new pg.Client({ connectionString: url, connectionTimeoutMillis: START_DEADLINE_MS });
    try {
      await client.connect();
      return client;
    } catch (error) {
      const cause = failure() ?? (Date.now() > deadline ? String(error) : undefined);
      if (cause !== undefined) throw new Error(`the scratch Postgres did not start: ${cause}`);
      await sleep(25);
    }
  }
}

const randomPassword = () => randomBytes(12).toString('hex');

const oneLine = (output: string) => output.trim().split('\n').slice(-3).join('; ');
