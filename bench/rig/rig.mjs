import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import pg from 'pg';
import { handOver, postgresAccount } from '../../dist/demo/postgres-account.js';
import { postgresBinaries } from '../../dist/demo/postgres-binaries.js';
import { createScratchDirectory } from '../../dist/demo/scratch-directory.js';
import { startScratchPostgres, withDatabase } from '../../dist/demo/scratch-postgres.js';
import { versionsOf } from './programs.mjs';

const DATABASE = 'bench';

/** A scratch Postgres with an empty database, and a place for files. Closing it stops all that was started on it. */
export async function openRig(needs, { seconds, rounds, quick = false }) {
  const versions = versionsOf(needs);
  const postgres = await startScratchPostgres({ shared_buffers: '256MB' });
  const directory = createScratchDirectory(postgresAccount());
  const closers = [postgres.stop, directory.remove];
  await query({ connectionString: postgres.ownerUrl }, `CREATE DATABASE ${DATABASE}`);

  const url = withDatabase(postgres.ownerUrl, DATABASE);
  const { username: user, password } = new URL(url);
  const made = new Map();
  let files = 0;
  const rig = {
    seconds,
    rounds,
    quick,
    url,
    versions: [`Postgres ${Math.floor(postgres.version / 10_000)}`, ...versions],
    /** A target: where a client connects, and as whom. */
    direct: { host: '127.0.0.1', port: postgres.port, database: DATABASE, user, password },
    superuser: { connectionString: postgres.superuserUrl },

    /** Writes a file that any of the rig's servers can read, and gives its path. */
    file(content) {
      const path = join(directory.path, `file-${++files}`);
      writeFileSync(path, content);
      handOver(directory.path, postgresAccount());
      return path;
    },

    /** Stops Postgres with no checkpoint, as a crash does, and starts it again. It recovers from its log. */
    async crashPostgres() {
      const [{ data_directory: data }] = await query(rig.superuser, 'SHOW data_directory');
      const account = postgresAccount();
      const pgCtl = join(postgresBinaries(account, directory.path), 'pg_ctl');
      const args = ['restart', '-m', 'immediate', '-D', data, '-l', `${data}.log`];
      await promisify(execFile)(pgCtl, args, { ...account, cwd: data, env: { LC_ALL: 'C' } });
    },

    /** Calls `make` for the first scenario that asks. Later ones get the same result, which lasts as long as the rig. */
    shared(make) {
      if (!made.has(make)) made.set(make, make(rig));
      return made.get(make);
    },

    /** Runs `use` on this rig, and then stops whatever it started that is not shared. */
    async borrow(use) {
      const own = [];
      try {
        return await use({ ...rig, onClose: (closer) => own.push(closer) });
      } finally {
        for (const closer of own.reverse()) await closer();
      }
    },

    onClose: (closer) => closers.push(closer),
    async close() {
      for (const closer of closers.reverse()) await closer();
    },
  };
  return rig;
}

/** A connection that lasts until the rig closes. */
export async function connect(rig, target) {
  const client = new pg.Client(target).on('error', () => {});
  rig.onClose(() => client.connection.stream.destroy());
  await client.connect();
  return client;
}

/** Runs one statement on a connection of its own. */
export async function query(target, sql) {
  const client = new pg.Client(target);
  await client.connect();
  try {
    return (await client.query(sql)).rows;
  } finally {
    await client.end();
  }
}
