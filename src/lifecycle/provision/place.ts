import type pg from 'pg';
import type { Visit } from '../location.js';

/** Where a folder's files take effect. */
export interface Place extends Visit<pg.ClientBase> {
  readonly searchPath: readonly string[];
  /** A schema tenant's own. */
  readonly schema: string | undefined;
}
