import type pg from 'pg';

/** Where a folder's files take effect. */
export interface Place {
  readonly client: pg.ClientBase;
  readonly searchPath: readonly string[];
  /** A schema tenant's own. */
  readonly schema: string | undefined;
}
