import type { MemoryAccount, OutOfMemory } from '../../memory/budget.js';
import type { Room } from '../decide/situation.js';

/** What a connection may always hold, so that a tenant at its limit can still roll back, deallocate and read. */
const NEVER_REFUSED = 32 * 1024;
/** A session and its socket, with nothing in them. */
const IDLE_BYTES = { plain: 9 * 1024, encrypted: 48 * 1024 };

/** What a session's parts hold now, and whose account that is for. */
interface Holder {
  readonly account: MemoryAccount;
  readonly heldBytes: number;
  readonly lease: { readonly owesReplies: boolean };
}

/**
 * Keeps an account in step with what one session holds. The parts are measured afresh each time, so no path has to
 * remember to release anything.
 */
export class Holdings implements Room {
  readonly #holder: Holder;
  readonly #idle: number;
  #account: MemoryAccount | undefined;
  #charged = 0;
  /** The runs of the current message, and those of earlier ones whose replies are owed. */
  #planned = 0;
  #inFlight = 0;

  constructor(holder: Holder, isEncrypted: boolean) {
    this.#holder = holder;
    this.#idle = IDLE_BYTES[isEncrypted ? 'encrypted' : 'plain'];
  }

  /** Throws if there is no room for another connection. */
  open(): void {
    this.#holder.account.checkOverdraft(this.#idle, 'a connection');
  }

  mustWaitFor(bytes: number): boolean {
    return bytes > NEVER_REFUSED && this.#holder.lease.owesReplies && this.#settle().shortage(bytes) !== undefined;
  }

  get isSpent(): boolean {
    return this.#account?.shortage(0) !== undefined;
  }

  refusal(bytes: number, what: string): OutOfMemory | undefined {
    return this.#settle().refusal(bytes, what);
  }

  require(bytes: number, what: string): void {
    const refusal = this.refusal(bytes, what);
    if (refusal) throw refusal;
  }

  plan(bytes: number): void {
    this.#planned = 0;
    if (bytes <= NEVER_REFUSED) return;
    this.require(bytes, 'a statement');
    this.#planned = bytes;
    this.#settle();
  }

  endMessage(): void {
    this.#inFlight += this.#planned;
    this.#planned = 0;
  }

  /** Throws if what could not be refused, such as unread replies, has grown far past the limit. The session then ends. */
  review(): void {
    const before = this.#charged;
    const account = this.#settle();
    if (this.#charged > before && this.#charged > this.#idle + NEVER_REFUSED)
      account.checkOverdraft(0, 'what this connection holds');
  }

  close(): void {
    this.#account?.release(this.#charged);
    this.#charged = 0;
  }

  #settle(): MemoryAccount {
    const { account, heldBytes, lease } = this.#holder;
    if (!lease.owesReplies) this.#inFlight = 0;
    this.close();
    this.#account = account;
    this.#charged = this.#idle + heldBytes + this.#planned + this.#inFlight;
    account.add(this.#charged);
    return account;
  }
}
