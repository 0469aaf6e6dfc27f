import { resolve } from 'node:path';
import { embeddedPostgres } from './embedded-postgres.js';
import { installedPostgres, majorVersion, usualFolders } from './installed-postgres.js';
import type { Account } from './postgres-account.js';

/**
 * The folder with `initdb`, `postgres` and `pg_ctl` that `account` can run: `PG_BIN`, or else a server installed in
 * one of `folders`. The embedded build comes last, as it is a third party's.
 */
export function postgresBinaries(account: Account, scratch: string, folders = usualFolders()): string {
  if (!process.env.PG_BIN) return installedPostgres(account, folders) ?? embeddedPostgres(account, scratch);

  const bin = resolve(process.env.PG_BIN);
  if (majorVersion(bin, account)) return bin;
  const user = account.uid === undefined ? 'this user' : 'the user "nobody"';
  throw new Error(`PG_BIN is ${bin}, but ${user} cannot run initdb, postgres and pg_ctl of one version there`);
}
