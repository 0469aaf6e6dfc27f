import { type FileHandle, open } from 'node:fs/promises';
import type { Config } from '../../config/config.js';
import type { Registry } from '../../tenants/registry.js';
import { TRANSFER_SETTINGS } from '../connections.js';
import type { ChangeOptions } from '../records/change-options.js';
import { sharedTablesOf } from '../rows/moved-rows.js';
import { loadTenant } from '../storage/load-parts.js';
import { type Manifest, type Part, parseManifest } from '../storage/parts.js';
import { createTenant } from '../tenants/create.js';
import { decodeExport } from './export-file.js';

export interface ImportOptions extends ChangeOptions {
  readonly database?: string | undefined;
  /** In place of the export's. The tenant column of its shared rows is rewritten. */
  readonly id?: string | undefined;
}

/** Reads the whole file, so that nothing in a damaged one is acted on. */
async function verify(handle: FileHandle): Promise<Manifest> {
  let first: Part | undefined;
  for await (const part of decodeExport(handle)) first ??= part;
  return parseManifest(first);
}

export async function importTenant(
  config: Config,
  registry: Registry,
  name: string,
  file: string,
  options: ImportOptions = {},
) {
  const handle = await open(file).catch((error: NodeJS.ErrnoException) => {
    throw new Error(`cannot read ${file}: ${error.code}`);
  });
  try {
    if (!(await handle.stat()).isFile()) throw new Error(`${file} is not a regular file`);
    const { isolation, id, metadata } = (await verify(handle)).tenant;
    const spec = { name, isolation, metadata, id: options.id ?? id ?? undefined, database: options.database };
    return await createTenant(config, registry, spec, {
      dryRun: options.dryRun,
      harden: options.harden,
      async fill(client, place, tenant) {
        await client.query(TRANSFER_SETTINGS);
        const shared = await sharedTablesOf(client, config, tenant);
        await client.query('BEGIN');
        await loadTenant(decodeExport(handle), { client, place, id: tenant.id, shared });
        await client.query('COMMIT');
      },
    });
  } finally {
    await handle.close();
  }
}
