import type pg from 'pg';
import type { Visit } from '../location.js';

/** Where a folder's files take effect. */
export interface Place extends Visit<pg.ClientBase> {
  readonly searchPath: readonly string[];
  /** A schema tenant's own. */
  readonly schema: string | undefined;
  /** The shared schema that `schema` stands in for. What a file says of that one is done to this. */
  readonly copyOf?: string | undefined;
}
