import { execFileSync } from 'node:child_process';
import { lchownSync, readdirSync } from 'node:fs';
import { join } from 'node:path';

/** Whom Postgres runs as, in the shape of `spawn`'s options. Empty means the current user. */
export type Account = { readonly uid: number; readonly gid: number } | { readonly uid?: never; readonly gid?: never };

/** Postgres refuses to run as root, so root borrows `nobody`. */
export function postgresAccount(): Account {
  if (process.getuid?.() !== 0) return {};
  const idOf = (flag: string) => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8', stdio: 'pipe' }));
  try {
    return { uid: idOf('-u'), gid: idOf('-g') };
  } catch {
    throw new Error('Postgres cannot run as root and there is no user "nobody": run this as an ordinary user');
  }
}

/** The directory goes last, so that the account cannot plant a link in it while root is still at work. */
export function handOver(directory: string, account: Account): void {
  if (account.uid === undefined) return;
  for (const entry of readdirSync(directory, { withFileTypes: true })) {
    const path = join(directory, entry.name);
    if (entry.isDirectory()) handOver(path, account);
    else lchownSync(path, account.uid, account.gid);
  }
  lchownSync(directory, account.uid, account.gid);
}
