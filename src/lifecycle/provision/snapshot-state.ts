import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { readText } from '../../config/read-text.js';
import { type History, historyOf, parseHistory } from '../history.js';
import type { Migration } from './files.js';

export type SnapshotState =
  | { readonly kind: 'none' }
  | { readonly kind: 'stale'; readonly reason: string }
  /** `history` is that of a tenant made from it now. */
  | { readonly kind: 'current'; readonly history: History };

export const snapshotFile = (root: string): string => join(root, 'snapshot.json');

/** A snapshot is current while the files that it covers are the first ones, and unchanged. */
export function snapshotState(file: string, files: readonly Migration[]): SnapshotState {
  if (!existsSync(file)) return { kind: 'none' };
  let covered: History;
  try {
    covered = parseHistory(JSON.parse(readText(file)).history);
  } catch (error) {
    return { kind: 'stale', reason: `${file} cannot be read (${(error as Error).message})` };
  }
  for (const [index, { version, name, checksum }] of covered.tenant.applied.entries()) {
    const now = files[index];
    if (now?.version === version && now.checksum === checksum) continue;
    const change = !files.some((other) => other.version === version)
      ? `${name}.sql was removed`
      : `${now?.name}.sql was ${now?.version === version ? 'changed' : 'added'}`;
    return { kind: 'stale', reason: `${change} after the snapshot was made` };
  }
  const appliedAt = new Date().toISOString();
  const applied = covered.tenant.applied.map((entry) => ({ ...entry, appliedAt }));
  return { kind: 'current', history: historyOf({ applied }) };
}
