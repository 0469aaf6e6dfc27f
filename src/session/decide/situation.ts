import type { Encoding } from '../../wire/encoding.js';
import type { Inbox } from '../../wire/inbox.js';
import type { TransactionStatus } from '../../wire/message-types.js';
import type { Reader } from '../../wire/reader.js';
import type { SqlError } from '../../wire/sql-error.js';
import type { Lease } from '../link/lease.js';
import type { ClientStatement, Portal } from '../statement/prepared.js';
import type { Change, Channel, Run } from '../statement/run.js';
import type { Wait } from '../statement/wait.js';
import type { Errands } from './errands.js';
import type { Routed, Router, View } from './router.js';

/** The part of a session that follows transactions. */
export interface TransactionState {
  readonly status: TransactionStatus;
  readonly view: View;
  readonly savepoints: number;
  readonly heldBytes: number;
  /** The DECLARE of a cursor. */
  cursor(name: string): Run | undefined;
  cursors(): Iterable<readonly [name: string, Run]>;
  /** For working out what a later statement of a Query will see. */
  clone(): TransactionState & { apply(change: Change): void };
}

/** A client's prepared statements and portals. */
export interface Names {
  find(name: string): ClientStatement | undefined;
  /** The unnamed statement, if this batch has parsed it. */
  unnamedOf(batch: number): ClientStatement | undefined;
  /** The unnamed statement, as the replies so far have left it. */
  readonly confirmedUnnamed: ClientStatement | undefined;
  portal(name: string): Portal | undefined;
  statementNames(): string[];
  /** The named ones. */
  portals(): Iterable<readonly [name: string, Portal]>;
  checkPortalRoom(): void;
}

/** The memory that is left to a session. */
export interface Room {
  /** Whether there is no room for this much, but may be once the owed replies are in. */
  mustWaitFor(bytes: number): boolean;
  /** Throws unless there is room for this much more. `what` is for the error. */
  require(bytes: number, what: string): void;
  /** Holds this much in all for the current message, until its replies are in. Throws if it is large and there is no room. */
  plan(bytes: number): void;
}

/** What a message is decided on. */
export interface Situation {
  readonly processId: number;
  readonly errands: Errands;
  readonly client: {
    readonly address: string;
    readonly inbox: Inbox;
    readonly encoding: Encoding;
    reader(): Reader;
  };
  readonly state: TransactionState;
  readonly names: Names;
  readonly room: Room;
  /** Counts the Syncs and Queries. */
  readonly batch: number;
  /** After an error in the extended protocol, messages are ignored until a Sync. */
  readonly skipping: boolean;
  readonly router: Router;
  readonly lease: Pick<
    Lease,
    | 'link'
    | 'pinned'
    | 'owesReplies'
    | 'settings'
    | 'startupSettings'
    | 'wouldWaitFor'
    | 'waitForMove'
    | 'waitForResume'
  >;
  /** An error from something that happened between the client's messages. A rollback counts only `withRollback`. */
  takeError(withRollback: boolean): SqlError | undefined;
  /** Throws if the transaction has been rolled back for the client, or has failed and must not take a server. */
  checkTransaction(routed: Routed): void;
  /** Subscribes ahead of a LISTEN, so that nothing after its commit is missed. */
  subscribe(channel: Channel): Wait | undefined;
}
