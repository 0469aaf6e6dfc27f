import type { ServerConnection } from '../../pool/server-connection.js';
import type { SettingValues } from '../../pool/settings.js';
import type { Encoding } from '../../wire/encoding.js';
import type { Inbox } from '../../wire/inbox.js';
import type { TransactionStatus } from '../../wire/message-types.js';
import type { Outbox } from '../../wire/outbox.js';
import type { SqlError } from '../../wire/sql-error.js';
import type { Change, Run } from '../statement/run.js';
import type { Wait } from '../statement/wait.js';

// All that a link knows of the session that has borrowed it.

/** Hears what the server has done. */
export interface Recipient {
  readonly client: {
    readonly out: Outbox;
    readonly encoding: Encoding;
    readonly inbox: Pick<Inbox, 'remember' | 'forget'>;
  };
  /** As the server has confirmed it. `tentative`: something has changed that a commit or a rollback is yet to decide. */
  readonly state: { readonly status: TransactionStatus; readonly tentative: boolean };
  /** Its messages are being ignored until a Sync. */
  readonly skipping: boolean;
  /** A transaction has begun, at this time. */
  began(at: number): void;
  /** A statement has been sent to run. */
  started(run: Run): void;
  apply(change: Change): void;
  sendError(error: SqlError): void;
  /** A statement has failed, and the client has been told. */
  failed(): void;
  skipToSync(): void;
  /** The server has dropped the unnamed statement. */
  loseUnnamed(): void;
  keepTemporary(names: readonly string[]): void;
  /** Between transactions: code of the run's tenant has changed a setting that the proxy holds, or run a LISTEN. */
  adoptSetting(run: Run, name: string, value: string): void;
  adoptChannel(run: Run, name: string): void;
}

/** Decides what happens next. */
export interface Driver {
  pump(): void;
  hold(wait: Wait): void;
  /** Fails the message that is waiting, or else the next. */
  interrupt(error: SqlError): void;
  close(error?: SqlError): void;
  /** The server has finished one of the client's batches. */
  serverReady(): void;
  /** Why the transaction must end now, if it must. `idleSince` is undefined while a statement runs. */
  overdue(now: number, idleSince: number | undefined): SqlError | undefined;
  abortTransaction(error: SqlError | undefined): void;
  /** Others wait for a connection, and the open batch has only prepared and described. */
  yieldBatch(): void;
  /** Makes the remembered messages the next again, but for their first `answered` bytes. False if it cannot. */
  replay(answered: number): boolean;
  /** A replica has failed a statement, or lost the connection. Returns whether the session goes on as if it had not. */
  recover(from: 'error' | 'loss'): boolean;
}

/** What lasts from one of a client's links to the next. */
export interface Holder {
  readonly recipient: Recipient;
  /** The client's lasting settings, but for those that the proxy holds. */
  readonly settings: SettingValues;
  readonly startupSettings: SettingValues;
  /** From now on, `lastval` and `currval` have the client's values on this connection, and on no other. */
  useSequencesOf(server: ServerConnection): void;
  /** Notes the assumptions that a check has refuted, or that one has held. Tells whether they had just been refuted. */
  noteCheck(refuted: string | undefined): boolean;
}
