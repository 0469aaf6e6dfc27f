import { existsSync, readFileSync, statSync } from 'node:fs';
import type { Endpoint, Host } from './endpoint.js';
import { inHome } from './optional-file.js';

const FIELD = String.raw`((?:\\.|[^:\\])*)`;
const LINE = new RegExp(`^(?!#)${Array(5).fill(FIELD).join(':')}`);

/** Where builds of libpq look for a socket by default. The file calls those `localhost`. */
const USUAL_SOCKET_FOLDERS = ['/tmp', '/run/postgresql', '/var/run/postgresql'];

const unescaped = (field: string) => field.replace(/\\(.)/g, '$1');

/** The endpoint's own, or the first that matches in the password file. Throws if there is none. */
export function passwordFor({ password, database, user, parameters }: Endpoint, { host, port }: Host): string {
  if (password !== undefined) return password;
  const file = parameters.passfile ?? inHome('.pgpass');
  const missing = (why: string) => new Error(`the server asks for a password; the URL has none, and ${file} ${why}`);
  if (!existsSync(file)) throw missing('does not exist');
  const stats = statSync(file);
  if (!stats.isFile()) throw missing('is not a plain file');
  if (process.platform !== 'win32' && stats.mode & 0o077) throw missing('is open to others; give it mode 0600');
  const wanted = [[host, USUAL_SOCKET_FOLDERS.includes(host) && 'localhost'], [String(port)], [database], [user]];
  const found = readFileSync(file, 'utf8')
    .split(/\r?\n/)
    .map((line) => LINE.exec(line)?.slice(1) ?? [])
    .find((fields) => wanted.every((names, at) => fields[at] === '*' || names.includes(unescaped(fields[at] ?? ''))));
  if (!found?.[4]) throw missing('has none for this host, port, database and user');
  return unescaped(found[4]);
}
