import type { CachedStatement } from '../../pool/statement-cache.js';
import type { Reader } from '../../wire/reader.js';
import type { SqlError } from '../../wire/sql-error.js';
import type { Run } from '../statement/run.js';

/** The reply that completes an entry. `nothing` is a reply that the proxy supplies when its turn comes. */
export type Awaited = 'parse' | 'bind' | 'close' | 'description' | 'execution' | 'ready' | 'nothing';

/** `skipped`: an earlier error made the server ignore the message. */
export type Fate = 'done' | 'failed' | 'skipped';

/** `query`: the client sent a Query. `unnamed`: a Parse of the unnamed statement. Both destroy that statement. */
export type CheckedMessage = 'query' | 'unnamed' | 'other';

/** The message can fail only because the proxy's knowledge is stale, and then nothing of the client's has run. */
export type Precaution =
  /** It asks whether a plan's assumptions still hold. With `isFirst`, nothing of the client's went ahead of it. */
  | { readonly kind: 'check'; readonly run: Run; readonly message: CheckedMessage; readonly isFirst: boolean }
  /** It binds a shared statement in place of the client's own, whose Parse has this many bytes and has been answered. */
  | { readonly kind: 'promoted'; readonly cached: CachedStatement; readonly answered: number };

/** One reply that the server, or the proxy, owes. */
export class Owed {
  next: Owed | undefined = undefined;
  /** Part of a Query message, which an error ends without a Sync. */
  simple = false;
  /** If it fails, the connection is in a state that no client asked for, and must end. */
  critical = false;
  /** It stands for a Close and for the hidden messages before it. */
  spansReplies = false;
  /** The message was sent in order to fail. The client gets this error instead; with null, none. */
  standsFor: SqlError | null | undefined = undefined;
  /** It may go on with a query that an earlier statement started. */
  resumes = false;
  supply: Buffer | undefined = undefined;
  /** The later entry that supplies this one's CommandComplete, because hidden statements must succeed first. */
  completesAt: Owed | undefined = undefined;
  precaution: Precaution | undefined = undefined;
  /** Sends what must follow a COPY's data. */
  afterCopy: (() => void) | undefined = undefined;
  /** In a Query of several statements, the milliseconds that all of them together may take. */
  queryLimit: number | undefined = undefined;
  /** Maps an error's position to the client's text, where the run's own mapping does not do. */
  locate: ((position: number) => number | undefined) | undefined = undefined;
  settled: ((fate: Fate) => void) | undefined = undefined;
  /** Gets a hidden entry's rows, or any entry's RowDescription (null for NoData). */
  receive: ((body: Reader | null) => void) | undefined = undefined;

  /** Gets the body of its ParameterDescription. */
  receiveParameters: ((body: Reader) => void) | undefined = undefined;

  /** A `hidden` entry is the proxy's own: its replies are swallowed, but for an error. */
  constructor(
    readonly awaits: Awaited,
    public hidden: boolean,
    readonly run: Run | undefined,
  ) {}
}

/** After an error in an extended message, the server skips Queries too. */
const endsSkipping = ({ awaits, simple }: Owed, failedInQuery: boolean | undefined) =>
  awaits === 'ready' && (failedInQuery || !simple);

export class ReplyQueue {
  head: Owed | undefined;
  length = 0;
  #tail: Owed | undefined;

  push(entry: Owed): void {
    if (this.head && this.#tail) this.#tail.next = entry;
    else this.head = entry;
    this.#tail = entry;
    this.length += 1;
  }

  shift(fate: Fate): void {
    const entry = this.head;
    this.head = entry?.next;
    if (entry) this.length -= 1;
    if (!this.head) this.#tail = undefined;
    entry?.settled?.(fate);
  }

  /** Whether messages have been sent that an error at the head would not make the server skip. */
  get holdsLaterBatch(): boolean {
    const simple = this.head?.simple;
    let entry = this.head;
    while (entry && !endsSkipping(entry, simple)) entry = entry.next;
    return entry?.next !== undefined;
  }

  /** Drops what the server skips after an error. Returns false if it is still skipping, as no Sync has been sent. */
  unwind(): boolean {
    const simple = this.head?.simple;
    for (let fate: Fate = 'failed'; this.head; fate = 'skipped') {
      if (endsSkipping(this.head, simple)) return true;
      this.shift(fate);
    }
    return false;
  }
}
