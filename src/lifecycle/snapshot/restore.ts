import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type pg from 'pg';
import { from as copyFrom } from 'pg-copy-streams';
import { formatNamePart } from '../../sql/name-string.js';
import { isInTransaction, setLocally, TEXT_SETTINGS } from '../structure/fixed-settings.js';
import { structureSql } from '../structure/rebuild.js';
import { copyTarget, readSnapshot } from './snapshot-file.js';

/** Fills an empty schema, in the caller's transaction or in one of its own, and gives the snapshot's history. */
export async function restoreSnapshot<History = unknown>(
  client: pg.Client,
  schema: string,
  file: string,
): Promise<History> {
  const { structure, seeds, history } = await readSnapshot(file);
  const { beforeData, afterData } = structureSql(structure, schema);
  const previous = await readSettings(client, [...Object.keys(TEXT_SETTINGS), 'search_path']);
  const path = [formatNamePart(schema), previous.search_path].filter(Boolean).join(', ');
  const joins = isInTransaction(client);
  try {
    // Apart from what follows, since Postgres reads all of a query's strings before it runs any of it.
    await client.query(`${joins ? '' : 'BEGIN; '}${setLocally({ ...TEXT_SETTINGS, search_path: path })}`);
    await client.query(beforeData.join(';\n'));
    for (const { table: name, rows } of seeds) {
      const table = structure.tables.find((candidate) => candidate.name === name);
      if (!table) throw new Error(`the snapshot ${file} has rows for "${name}", but no such table`);
      await pipeline(Readable.from([rows]), client.query(copyFrom(`COPY ${copyTarget(schema, table)} FROM STDIN`)));
    }
    await client.query([...afterData, joins ? setLocally(previous) : 'COMMIT'].join(';\n'));
  } catch (error) {
    if (!joins) await client.query('ROLLBACK').catch(() => {});
    throw error;
  }
  return history as History;
}

async function readSettings(client: pg.Client, names: readonly string[]): Promise<Record<string, string>> {
  const { rows } = await client.query<{ name: string; value: string }>(
    'SELECT name, pg_catalog.current_setting(name) AS value FROM pg_catalog.unnest($1::text[]) name',
    [names],
  );
  return Object.fromEntries(rows.map(({ name, value }) => [name, value]));
}
