import { existsSync, readFileSync } from 'node:fs';

/** For the files that libpq looks for unasked. One that is there but cannot be read is an error. */
export const readIfThere = (file: string): string | undefined =>
  existsSync(file) ? readFileSync(file, 'utf8') : undefined;
