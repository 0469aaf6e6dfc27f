import { createHash } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { readText } from '../../config/read-text.js';
import { Source } from '../../sql/source.js';
import type { Applied, Ledger } from '../history.js';

export type Folder = 'shared' | 'tenant';
export type Direction = 'up' | 'down';

export interface Section {
  readonly file: string;
  /** The line of the file on which `sql` begins. */
  readonly line: number;
  readonly sql: string;
  readonly transaction: boolean;
}

/** Its sections are in the order in which they run: the last `down` comes first. */
export interface Migration extends Record<Direction, readonly Section[]> {
  readonly file: string;
  readonly version: string;
  /** The file's name without `.sql`. */
  readonly name: string;
  readonly checksum: string;
}

/** Each folder's files, oldest first. */
export type Migrations = Record<Folder, readonly Migration[]>;

const FILE_NAME = /^(\d+).*\.sql$/;
const MARKER = /^[ \t]*--[ \t]*migrate:(up|down)(?![^ \t\n])(.*)$/gm;

export const checksumOf = (text: string): string => createHash('sha256').update(text).digest('hex');

export const byVersion = (a: { version: string }, b: { version: string }): number =>
  Math.sign(Number(BigInt(a.version) - BigInt(b.version)));

export function pendingOf(files: readonly Migration[], { applied }: Ledger): Migration[] {
  const versions = new Set(applied.map(({ version }) => version));
  return files.filter(({ version }) => !versions.has(version));
}

export function entryOf({ version, name, checksum }: Migration): Applied {
  return { version, name, checksum, appliedAt: new Date().toISOString() };
}

/** Throws one error that names every bad file. */
export function readMigrations(root: string | undefined): Migrations {
  const problems: string[] = [];
  const read = (folder: Folder) => (root === undefined ? [] : readFolder(join(root, folder), problems));
  const migrations = { shared: read('shared'), tenant: read('tenant') };
  if (problems.length > 0) throw new Error(problems.join('\n'));
  return migrations;
}

export function sqlFilesIn(folder: string): string[] {
  try {
    return readdirSync(folder).filter((name) => !name.startsWith('.') && name.toLowerCase().endsWith('.sql'));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return [];
    throw error;
  }
}

function readFolder(folder: string, problems: string[]): Migration[] {
  const found = new Map<bigint, Migration>();
  for (const entry of sqlFilesIn(folder).sort()) {
    const file = join(folder, entry);
    try {
      const version = FILE_NAME.exec(entry)?.[1];
      if (version === undefined)
        throw new Error(`${file}: the name must begin with a version, as in TIMESTAMP_name.sql`);
      const twin = found.get(BigInt(version));
      if (twin) throw new Error(`${file}: version ${version} is also that of ${twin.name}.sql`);
      const text = readText(file, 'no such file').trimEnd();
      const name = entry.slice(0, -'.sql'.length);
      found.set(BigInt(version), { file, version, name, checksum: checksumOf(text), ...readSections(file, text) });
    } catch (error) {
      problems.push((error as Error).message);
    }
  }
  return [...found.values()].sort(byVersion);
}

function readSections(file: string, text: string): Record<Direction, Section[]> {
  const lineAt = (index: number) => text.slice(0, index).split('\n').length;
  const markers = [...text.matchAll(MARKER)].filter(({ index }) => endsInTheOpen(text.slice(0, index)));
  const [up] = markers;
  if (up?.[1] !== 'up') throw new Error(`${file}: it must begin with a line "-- migrate:up"`);
  if (new Source(text.slice(0, up.index)).tokens.count > 0) {
    throw new Error(`${file}:${lineAt(up.index)}: there is SQL before "-- migrate:up", which would never run`);
  }
  const repeated = markers.find((marker, at) => marker[1] === markers[at - 1]?.[1]);
  if (repeated) throw new Error(`${file}:${lineAt(repeated.index)}: a second "-- migrate:${repeated[1]}" in a row`);
  if (markers.length % 2 === 1) {
    throw new Error(`${file}: its last "-- migrate:up" has no line "-- migrate:down" outside quotes and comments`);
  }

  function section(marker: RegExpExecArray, end: number): Section {
    const line = lineAt(marker.index);
    const options: string[] = marker[2]?.match(/\S+/g) ?? [];
    const unknown = options.find((option) => option !== 'transaction:false' && option !== 'transaction:true');
    if (unknown) throw new Error(`${file}:${line}: unknown option "${unknown}"; there is only transaction:false`);
    return { file, line, sql: text.slice(marker.index, end), transaction: !options.includes('transaction:false') };
  }
  const sections = markers.map((marker, at) => section(marker, markers[at + 1]?.index ?? text.length));
  return { up: sections.filter((_, at) => at % 2 === 0), down: sections.filter((_, at) => at % 2 === 1).reverse() };
}

/** Outside any string, quoted name or block comment: there a semicolon would be a token of its own. */
function endsInTheOpen(text: string): boolean {
  const { tokens, byteLength } = new Source(`${text};`);
  return tokens.start(tokens.count - 1) === byteLength - 1;
}
