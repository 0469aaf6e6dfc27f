import { type FileHandle, open } from 'node:fs/promises';
import type { Config } from '../../config/config.js';
import type { Registry } from '../../tenants/registry.js';
import { hasOwnShared } from '../history.js';
import type { ChangeOptions } from '../records/change-options.js';
import { registerTenant } from '../records/register.js';
import { changeId } from '../rows/change-id.js';
import { badExport, type Manifest, type Part, parseManifest } from '../storage/parts.js';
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
    const { isolation, id, metadata, ownRole, recast } = (await verify(handle)).tenant;
    if (ownRole && !config.ownRole) {
      throw badExport("the export's tenant had its own role, and its code may run as no other; set `own_role: true`");
    }
    const spec = {
      name,
      isolation,
      metadata,
      id: options.id ?? id ?? undefined,
      database: options.database,
      isRecast: recast,
    };
    return await registerTenant(config, registry, spec, options, async (storage, creating) => {
      await storage.load(decodeExport(handle), { by: 'import', ...creating });
      if (hasOwnShared(storage.at)) await changeId(storage.at, id ?? undefined);
    });
  } finally {
    await handle.close();
  }
}
