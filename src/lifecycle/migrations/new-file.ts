import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Folder, sqlFilesIn } from '../provision/files.js';

const TEMPLATE = '-- migrate:up\n\n\n-- migrate:down\n\n';
const NAME = /^[\p{L}\p{N}][\p{L}\p{M}\p{N}_ -]{0,59}$/u;

/** Returns the file's path. Its version is the time in UTC, or the next number if another file has reached that. */
export function newMigration(root: string, folder: Folder, name: string, { dryRun = false } = {}): string {
  if (!NAME.test(name)) throw new Error('a migration\'s name is up to 60 letters, digits, spaces, "_" and "-"');
  const directory = join(root, folder);
  let version = BigInt(new Date().toISOString().replace(/\D/g, '').slice(0, 14));
  for (const entry of sqlFilesIn(directory)) {
    const taken = BigInt(/^\d+/.exec(entry)?.[0] ?? 0);
    if (taken >= version) version = taken + 1n;
  }
  const file = join(directory, `${version}_${name.trim().replace(/ +/g, '_')}.sql`);
  if (dryRun) return file;
  mkdirSync(directory, { recursive: true });
  writeFileSync(file, TEMPLATE, { flag: 'wx' });
  return file;
}
