import type { Harden } from '../storage/storage.js';

/** For work that gives a tenant new storage, or its storage a new name. */
export interface ChangeOptions {
  /** Check everything, and change nothing. */
  readonly dryRun?: boolean | undefined;
  readonly harden?: Harden | undefined;
}
