import type { SettingChange } from '../../routing/setting-changes.js';
import type { Tracked } from '../../routing/tenant-choice.js';
import type { TransactionStatus } from '../../wire/message-types.js';
import type { View } from '../decide/router.js';
import type { TransactionState } from '../decide/situation.js';
import type { Change, Channel, Run } from '../statement/run.js';

const ENTRY_BYTES = 200;
const NO_TABLES: View['temporary'] = new Map();
const NO_DEFINITIONS: View['defined'] = new Map();
export const NO_CHANNELS: ReadonlyMap<string, Channel> = new Map();

interface Snapshot extends View {
  /** What a commit keeps: `visible` without SET LOCAL. */
  readonly lasting: Tracked;
  readonly channels: ReadonlyMap<string, Channel>;
}

interface Savepoint {
  readonly name: string;
  readonly snapshot: Snapshot;
  readonly outer: Savepoint | undefined;
  readonly depth: number;
  /** With those outside it. */
  readonly bytes: number;
}

/** The part of a session that follows transactions, as the server has confirmed it. */
export class SessionState implements TransactionState {
  status: TransactionStatus = 'I';
  /** Something has changed that a commit or a rollback is yet to decide. */
  tentative = false;
  readonly #startup: Tracked;
  #committed: Snapshot;
  #current: Snapshot;
  #savepoint: Savepoint | undefined;
  #failed = false;
  /** May still list one that a rollback has closed. */
  #cursors: Map<string, Run> | undefined;
  #cursorBytes = 0;
  /** The cursors that this transaction has declared. */
  #declared: Set<string> | undefined;

  constructor(startup: Tracked) {
    this.#startup = startup;
    this.#committed = this.#current = {
      visible: startup,
      lasting: startup,
      temporary: NO_TABLES,
      defined: NO_DEFINITIONS,
      channels: NO_CHANNELS,
    };
  }

  get settings(): Tracked {
    return this.#current.visible;
  }

  get channels(): ReadonlyMap<string, Channel> {
    return this.#committed.channels;
  }

  get savepoints(): number {
    return this.#savepoint?.depth ?? 0;
  }

  get heldBytes(): number {
    return snapshotBytes(this.#current) + (this.#savepoint?.bytes ?? 0) + this.#cursorBytes;
  }

  get view(): View {
    return this.#current;
  }

  /** The DECLARE of a cursor. */
  cursor(name: string): Run | undefined {
    return this.#cursors?.get(name);
  }

  cursors(): Iterable<readonly [string, Run]> {
    return this.#cursors ?? [];
  }

  /** Between transactions: forgets the temporary tables that the server no longer has. */
  keepTemporary(names: readonly string[]): void {
    const temporary = new Map([...this.#committed.temporary].filter(([name]) => names.includes(name)));
    if (temporary.size < this.#committed.temporary.size)
      this.#committed = this.#current = { ...this.#committed, temporary };
  }

  /** Between transactions, once the catalog has caught up. */
  forgetDefinitions(): void {
    if (this.#committed.defined.size > 0)
      this.#committed = this.#current = { ...this.#committed, defined: NO_DEFINITIONS };
  }

  /** For working out what a later statement of a batch will see. */
  clone(): SessionState {
    const copy = new SessionState(this.#startup);
    copy.status = this.status;
    copy.#committed = this.#committed;
    copy.#current = this.#current;
    copy.#savepoint = this.#savepoint;
    copy.#failed = this.#failed;
    copy.#cursors = this.#cursors && new Map(this.#cursors);
    copy.#cursorBytes = this.#cursorBytes;
    copy.#declared = this.#declared && new Set(this.#declared);
    return copy;
  }

  apply(change: Change): void {
    switch (change.kind) {
      case 'begin':
        this.status = 'T';
        break;
      case 'commit':
      case 'rollback':
        this.#endTransaction(change.kind === 'commit');
        this.status = change.chain ? 'T' : 'I';
        break;
      case 'savepoint':
        this.#savepoint = {
          name: change.name,
          snapshot: this.#current,
          outer: this.#savepoint,
          depth: this.savepoints + 1,
          bytes:
            (this.#savepoint?.bytes ?? 0) +
            ENTRY_BYTES +
            (this.#savepoint?.snapshot === this.#current ? 0 : snapshotBytes(this.#current)),
        };
        break;
      case 'release':
        this.#savepoint = this.#find(change.name)?.outer;
        break;
      case 'rollback-to':
        this.#savepoint = this.#find(change.name);
        this.#current = this.#savepoint?.snapshot ?? this.#current;
        this.#failed = false;
        this.status = 'T';
        break;
      case 'set':
        if (change.tracked) this.#set(change);
        break;
      case 'cursor':
        if (change.name === undefined) this.#closeCursors();
        else this.#setCursor(change.name, change.run);
        break;
      case 'discard-all':
        this.#closeCursors();
        break;
      case 'reset-all':
        this.#change({ visible: this.#startup, lasting: this.#startup });
        break;
      case 'create-temporary':
      case 'drop-temporary': {
        const temporary = new Map(change.name === undefined ? NO_TABLES : this.#current.temporary);
        // With IF NOT EXISTS, the table may still be the old one.
        if (change.kind === 'create-temporary')
          temporary.set(change.name, [...change.types, ...(temporary.get(change.name) ?? [])]);
        else temporary.delete(change.name ?? '');
        this.#change({ temporary });
        break;
      }
      case 'define': {
        const tenant = change.target.tenant?.name ?? '';
        const { defined } = this.#current;
        this.#change({
          defined: new Map(defined).set(tenant, new Map([...(defined.get(tenant) ?? []), ...change.entries])),
        });
        break;
      }
      case 'listen':
      case 'unlisten': {
        const channels = new Map(change.channel ? this.#current.channels : NO_CHANNELS);
        if (change.kind === 'listen') channels.set(change.channel.serverName, change.channel);
        else channels.delete(change.channel?.serverName ?? '');
        this.#change({ channels });
        break;
      }
      default:
        change.kind satisfies 'pin' | 'unpin' | 'prepare' | 'deallocate' | 'notify' | 'cancel' | 'manage';
    }
  }

  /** Like Postgres, undoes the innermost transaction's changes as soon as it fails. */
  fail(): void {
    this.#failed = true;
    this.#current = this.#savepoint?.snapshot ?? this.#committed;
    if (this.status === 'T') this.status = 'E';
  }

  /** The server's transaction is gone, savepoints and all. */
  lose(): void {
    this.#savepoint = undefined;
    this.fail();
  }

  /** At ReadyForQuery, where an implicit transaction ends. */
  ready(status: TransactionStatus): void {
    this.status = status;
    if (status === 'I') this.#endTransaction(true);
  }

  #endTransaction(commit: boolean): void {
    const current = this.#current;
    if (commit && !this.#failed && !lastsAlike(current, this.#committed))
      this.#committed = current.visible === current.lasting ? current : { ...current, visible: current.lasting };
    this.#current = this.#committed;
    if (this.#declared) {
      for (const name of this.#declared)
        if (!commit || this.#failed || !this.cursor(name)?.holdsCursor) this.#setCursor(name, undefined);
      this.#declared = undefined;
    }
    this.#savepoint = undefined;
    this.#failed = false;
    this.tentative = false;
  }

  #setCursor(name: string, run: Run | undefined): void {
    this.#cursorBytes += (run?.bytes ?? 0) - (this.cursor(name)?.bytes ?? 0);
    if (run) {
      this.#cursors = (this.#cursors ?? new Map()).set(name, run);
      this.#declared = (this.#declared ?? new Set()).add(name);
    } else {
      this.#cursors?.delete(name);
      this.#declared?.delete(name);
    }
  }

  #closeCursors(): void {
    this.#cursors = this.#declared = undefined;
    this.#cursorBytes = 0;
  }

  #find(name: string): Savepoint | undefined {
    let savepoint = this.#savepoint;
    while (savepoint && savepoint.name !== name) savepoint = savepoint.outer;
    return savepoint;
  }

  #set({ name, value, local }: SettingChange): void {
    const { visible, lasting, temporary, defined, channels } = this.#current;
    const next = value ?? this.#startup.get(name);
    // Spelt out, as a spread is slow and each transaction may choose a tenant.
    this.#current = {
      visible: withSetting(visible, name, next),
      lasting: local ? lasting : withSetting(lasting, name, next),
      temporary,
      defined,
      channels,
    };
    this.tentative = true;
  }

  #change(parts: Partial<Snapshot>): void {
    this.#current = { ...this.#current, ...parts };
    this.tentative = true;
  }
}

function snapshotBytes({ visible, temporary, defined, channels }: Snapshot): number {
  let bytes = ENTRY_BYTES * (temporary.size + channels.size);
  if (visible.size > 0) for (const value of visible.values()) bytes += ENTRY_BYTES + 4 * value.length;
  if (defined.size > 0) for (const definitions of defined.values()) bytes += ENTRY_BYTES * definitions.size;
  return bytes;
}

function withSetting(settings: Tracked, name: string, value: string | undefined): Tracked {
  const changed = settings.size === 0 ? new Map<string, string>() : new Map(settings);
  if (value === undefined) changed.delete(name);
  else changed.set(name, value);
  return changed;
}

/** Whether only SET LOCAL stands between the two. */
const lastsAlike = (one: Snapshot, other: Snapshot) =>
  one.lasting === other.lasting &&
  one.temporary === other.temporary &&
  one.defined === other.defined &&
  one.channels === other.channels;
