import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { inject } from 'vitest';
import { withDatabase } from '../../src/demo/scratch-postgres.js';

/** As `server_version_num`, such as 180001. */
export const serverVersion = (): number => inject('postgres').version;

/** MERGE came with Postgres 15. */
export const lacksMergeFor = (sql: string): boolean => sql.startsWith('MERGE') && serverVersion() < 150_000;

/** A new database in the run's scratch Postgres, set up by `sql` as its owner, who is no superuser. */
export async function createDatabase(sql = '') {
  const postgres = inject('postgres');
  const name = `test_${randomBytes(6).toString('hex')}`;
  await asSuperuser(`CREATE DATABASE ${name} OWNER owner`);

  const url = withDatabase(postgres.ownerUrl, name);
  const owner = new pg.Client(url);
  // Tests end backends on purpose; a query on a dead connection still rejects.
  owner.on('error', () => {});
  await owner.connect();
  await owner.query(sql);

  async function drop() {
    await owner.end();
    await asSuperuser(`DROP DATABASE IF EXISTS ${name} WITH (FORCE)`);
  }
  return { name, url, superuserUrl: withDatabase(postgres.superuserUrl, name), owner, drop };
}

export type TestDatabase = Awaited<ReturnType<typeof createDatabase>>;

async function asSuperuser(sql: string) {
  const client = new pg.Client(inject('postgres').superuserUrl).on('error', () => {});
  await client.connect();
  try {
    await client.query(sql);
  } finally {
    await client.end();
  }
}
