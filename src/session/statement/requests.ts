import type { Bind } from '../../wire/bind.js';
import type { SqlError } from '../../wire/sql-error.js';
import type { SlotValues } from './parameters.js';
import type { ClientStatement } from './prepared.js';
import type { Run } from './run.js';

// What a client has asked for, planned and checked, and ready for any server.

export interface Step {
  readonly run: Run;
  /** Where it starts in the client's text. */
  readonly offset: number;
}

/** The statements of a Query up to the first that is refused. Like an error on the server, that one ends the rest. */
export interface Script {
  readonly steps: Step[];
  readonly refusal?: SqlError | undefined;
}

/**
 * A whole batch that parses the unnamed statement and runs it once, which is how most drivers send a query. It is
 * planned and checked once, and handled in one step.
 */
export interface OneShot {
  readonly statement: ClientStatement;
  readonly run: Run;
  readonly bind: Bind;
  readonly slots: SlotValues;
  readonly describes: boolean;
  readonly maxRows: number;
  /** The bytes of its Parse message. */
  readonly parseSize: number;
}
