import type { Socket } from 'node:net';
import type { MemoryAccount } from '../../memory/budget.js';
import { SMALL_MESSAGE } from '../../wire/inbox.js';
import { Frontend } from '../../wire/message-types.js';
import { Reader } from '../../wire/reader.js';
import { ProtocolError, type SqlError } from '../../wire/sql-error.js';
import { ClientConnection, type ClientListener } from '../client/connection.js';

/** Postgres's limit on a token or a SASL message. */
const PASSWORD_LIMITS = { statementSize: SMALL_MESSAGE, messageSize: 65_535 };

/** A client that has not logged in yet. It lets the login be written as a sequence of awaits. */
export class Newcomer implements ClientListener {
  readonly client: ClientConnection;
  readonly #over = new AbortController();
  #wake = () => {};

  readonly #account: MemoryAccount;
  #charged = 0;

  constructor(socket: Socket, account: MemoryAccount) {
    this.#account = account;
    this.client = new ClientConnection(socket);
    this.client.listener = this;
  }

  get address(): string {
    return this.client.address;
  }

  get over(): AbortSignal {
    return this.#over.signal;
  }

  pump(): void {
    if (this.client.socket.destroyed) this.end();
    this.release();
    const bytes = this.client.inbox.heldBytes;
    // `limits.pending_logins` bounds the small ones, and a flood of large ones must not lock those out.
    const refusal = bytes > SMALL_MESSAGE ? this.#account.refusal(bytes, 'clients that are logging in') : undefined;
    if (refusal) this.end(refusal);
    else this.#charged = bytes;
    this.#account.add(this.#charged);
    this.client.throttle(true);
    this.#wake();
  }

  release(): void {
    this.#account.release(this.#charged);
    this.#charged = 0;
  }

  clientLeft(): void {
    this.end();
  }

  end(error?: SqlError): void {
    if (!this.over.aborted) this.client.close(error);
    this.#over.abort();
    this.#wake();
  }

  /** Checks after each `pump`, and throws once the connection is over. */
  async until<Found>(find: () => Found | false | undefined): Promise<Found> {
    this.client.out.flush();
    for (;;) {
      this.over.throwIfAborted();
      const found = find();
      if (found) return found;
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
  }

  receiveStartup(): Promise<Reader> {
    return this.#receive(() => this.client.inbox.nextStartup());
  }

  receivePassword(): Promise<Reader> {
    const { inbox } = this.client;
    return this.#receive(() => {
      if (!inbox.next(PASSWORD_LIMITS)) return false;
      if (inbox.type === Frontend.Password) return true;
      throw new ProtocolError(`expected a password message, got message type ${inbox.type}`);
    });
  }

  async #receive(arrived: () => boolean): Promise<Reader> {
    await this.until(arrived);
    const { inbox } = this.client;
    const reader = new Reader(inbox.buffer, inbox.start, inbox.end);
    inbox.consume();
    return reader;
  }
}
