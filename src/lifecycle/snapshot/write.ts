import { buffer } from 'node:stream/consumers';
import type pg from 'pg';
import { to as copyTo } from 'pg-copy-streams';
import { formatNamePart } from '../../sql/name-string.js';
import { quoteQualified } from '../../sql/quote.js';
import { captureStructure } from '../structure/capture.js';
import { readWith } from '../structure/fixed-settings.js';
import { CaptureError } from '../structure/structure.js';
import { mentions } from '../structure/template.js';
import { copyTarget, FORMAT, saveSnapshot, VERSION } from './snapshot-file.js';

/** Saves a schema's structure and all its rows. `history` is any JSON, and `restoreSnapshot` gives it back. */
export async function writeSnapshot(client: pg.Client, schema: string, history: unknown, file: string): Promise<void> {
  // On this path a regclass value is written without the schema, and so is read back as the new schema's.
  const settings = { search_path: formatNamePart(schema), row_security: 'off' };
  const snapshot = await readWith(client, settings, async () => {
    const structure = await captureStructure(client, schema);
    const seeds = [];
    for (const table of structure.tables) {
      if (table.forcesRowSecurity) {
        // `readWith` undoes this.
        await client.query(`ALTER TABLE ${quoteQualified({ schema, name: table.name })} NO FORCE ROW LEVEL SECURITY`);
      }
      const rows = await buffer(client.query(copyTo(`COPY ${copyTarget(schema, table)} TO STDOUT`)));
      if (rows.length > 0) seeds.push({ table: table.name, rows: rows.toString() });
    }
    const pinned = [
      ...(structure.pinned?.objects ?? []),
      ...seeds.filter(({ rows }) => mentions(rows, schema)).map(({ table }) => `a row of table ${table}`),
    ].map((label) => `${label} (it holds the schema's name as text)`);
    if (pinned.length > 0) throw new CaptureError(`schema "${schema}"`, pinned);
    return { history, structure, seeds };
  });
  await saveSnapshot(file, { format: FORMAT, version: VERSION, ...snapshot });
}
