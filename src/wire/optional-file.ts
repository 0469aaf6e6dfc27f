import { existsSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';

/** A container's user may have no home, and then has none of these files. */
export function inHome(path: string): string {
  try {
    return join(homedir(), path);
  } catch {
    return join('/nonexistent', path);
  }
}

/** For the files that libpq looks for unasked. One that is there but cannot be read is an error. */
export const readIfThere = (file: string): string | undefined =>
  existsSync(file) ? readFileSync(file, 'utf8') : undefined;
