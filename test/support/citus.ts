import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inject } from 'vitest';
import { startScratchPostgres, withDatabase } from '../../src/demo/scratch-postgres.js';
import { runOn } from './own-postgres.js';

export const hasCitus = async () =>
  (await runOn(inject('postgres').superuserUrl, "SELECT FROM pg_available_extensions WHERE name = 'citus'")).length > 0;

/** A coordinator and two workers on loopback, with a database `shop`. Its owner runs each of the `statements`. */
export async function startCitus(statements: string[]) {
  const folder = mkdtempSync(join(tmpdir(), 'citus-'));
  chmodSync(folder, 0o755);
  const rules = join(folder, 'pg_hba.conf');
  writeFileSync(rules, 'host all all 127.0.0.1/32 trust\n', { mode: 0o644 });
  const settings = {
    hba_file: rules,
    shared_preload_libraries: 'citus',
    'citus.local_hostname': '127.0.0.1',
    'citus.shard_count': 4,
    'citus.node_conninfo': 'sslmode=disable',
    'citus.enable_statistics_collection': 'off',
  };
  const nodes = await Promise.all(
    [0, 1, 2].map(async () => {
      const node = await startScratchPostgres(settings);
      await runOn(node.ownerUrl, 'CREATE DATABASE shop');
      await runOn(withDatabase(node.superuserUrl, 'shop'), 'CREATE EXTENSION citus');
      return node;
    }),
  );
  const [coordinator, ...workers] = nodes;
  const [superuserUrl, url] = [coordinator.superuserUrl, coordinator.ownerUrl].map((each) =>
    withDatabase(each, 'shop'),
  );
  await runOn(superuserUrl, `SELECT citus_set_coordinator_host('127.0.0.1', ${coordinator.port})`);
  for (const { port } of workers) await runOn(superuserUrl, `SELECT citus_add_node('127.0.0.1', ${port})`);
  for (const statement of statements) await runOn(url, statement);
  return {
    name: 'shop',
    url,
    async stop() {
      await Promise.all(nodes.map((node) => node.stop()));
      rmSync(folder, { recursive: true });
    },
  };
}
