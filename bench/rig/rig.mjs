import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { handOver, postgresAccount } from '../../dist/demo/postgres-account.js';
import { createScratchDirectory } from '../../dist/demo/scratch-directory.js';
import { startScratchPostgres, withDatabase } from '../../dist/demo/scratch-postgres.js';
import { versionsOf } from './programs.mjs';

const DATABASE = 'bench';

/** A scratch Postgres with an empty database, and a place for files. Closing it stops all that was started on it. */
export async function openRig(needs, { seconds, rounds }) {
  const versions = versionsOf(needs);
  const postgres = await startScratchPostgres({ shared_buffers: '256MB' });
  const directory = createScratchDirectory(postgresAccount());
  const closers = [postgres.stop, directory.remove];
  await query({ connectionString: postgres.ownerUrl }, `CREATE DATABASE ${DATABASE}`);

  const url = withDatabase(postgres.ownerUrl, DATABASE);
  const { username: user, password } = new URL(url);
  let files = 0;
  return {
    seconds,
    rounds,
    url,
    versions: [`Postgres ${Math.floor(postgres.version / 10_000)}`, ...versions],
    /** A target: where a client connects, and as whom. */
    direct: { host: '127.0.0.1', port: postgres.port, database: DATABASE, user, password },

    /** Writes a file that any of the rig's servers can read, and gives its path. */
    file(content) {
      const path = join(directory.path, `file-${++files}`);
      writeFileSync(path, content);
      handOver(directory.path, postgresAccount());
      return path;
    },

    onClose: (closer) => closers.push(closer),
    async close() {
      for (const closer of closers.reverse()) await closer();
    },
  };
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
