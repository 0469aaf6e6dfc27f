import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { delimiter, isAbsolute, join } from 'node:path';
import type { Account } from './postgres-account.js';

export const OLDEST_SUPPORTED = 14;

/** Where a server may be installed, best first: on `PATH`, then in Debian's folder for each version, newest first. */
export function usualFolders(debianRoot = '/usr/lib/postgresql'): string[] {
  // A relative entry would run whatever the current folder happens to hold.
  const onPath = (process.env.PATH ?? '').split(delimiter).filter((folder) => isAbsolute(folder));
  const versions = entriesOf(debianRoot).sort((a, b) => b.localeCompare(a, 'en', { numeric: true }));
  return [...onPath, ...versions.map((version) => join(debianRoot, version, 'bin'))];
}

/** The first of `folders` with a supported server that `account` can run. */
export function installedPostgres(account: Account, folders: readonly string[]): string | undefined {
  return folders.find((bin) => (majorVersion(bin, account) ?? 0) >= OLDEST_SUPPORTED);
}

/** Undefined unless `account` can run all three programs: a client-only install may have two of them. */
export function majorVersion(bin: string, account: Account): number | undefined {
  const versionOf = (tool: string) => {
    const { status, stdout } = spawnSync(join(bin, tool), ['--version'], { ...account, cwd: '/', encoding: 'utf8' });
    return status === 0 ? /\) (\d+)/.exec(stdout)?.[1] : undefined;
  };
  const major = versionOf('postgres');
  return major && ['initdb', 'pg_ctl'].every((tool) => versionOf(tool) === major) ? Number(major) : undefined;
}

function entriesOf(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch {
    return [];
  }
}
