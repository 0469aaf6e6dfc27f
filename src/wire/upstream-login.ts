import type { Socket } from 'node:net';
import { serialize } from 'pg-protocol';
import { readDataRow, readFields } from './backend-messages.js';
import type { Endpoint, Host } from './endpoint.js';
import { Backend, HEADER_SIZE } from './message-types.js';
import { NoAnswer } from './no-answer.js';
import { Reader } from './reader.js';
import { SqlError } from './sql-error.js';
import type { CancelKey } from './startup.js';
import { HandshakeFailed, openSocket } from './upstream.js';
import { authenticate } from './upstream-auth.js';

export interface LoginOptions {
  /** Sent in the startup packet. */
  readonly settings: Readonly<Record<string, string>>;
  /** For each host, unless the URL has `connect_timeout`. */
  readonly timeoutMs?: number;
  /** Closes the connection, whenever it is aborted. */
  readonly signal?: AbortSignal;
}

const CONNECT_TIMEOUT_MS = 10_000;
const MAX_MESSAGE_SIZE = 1 << 20;
/** What pg_hba.conf answers when no line admits the connection as it is. */
const NOT_ADMITTED = '28000';

/** A connection to Postgres from its login until it is handed to the pool or to `pg`. */
export class UpstreamLogin {
  readonly reported = new Map<string, string>();
  cancelKey: CancelKey = { processId: 0, secret: 0 };
  /** What the server has said of itself since it accepted the login. */
  readonly #greeting: Buffer[] = [];
  #unread = Buffer.alloc(0);
  #failure: unknown;
  #wake = () => {};

  /** Logs in at one host. Throws a SqlError with the server's code if the server says no. */
  static async open(endpoint: Endpoint, host: Host, options: LoginOptions): Promise<UpstreamLogin> {
    const { settings, signal, timeoutMs = CONNECT_TIMEOUT_MS } = options;
    const { sslMode, connectTimeoutMs = timeoutMs } = endpoint;
    let login: UpstreamLogin | undefined;
    const giveUp = new AbortController();
    const stop = (cause: unknown) => {
      giveUp.abort(cause);
      login?.close(cause);
    };
    const attempt = async (encrypt: boolean) => {
      login?.close();
      login = new UpstreamLogin(endpoint, host, await openSocket({ endpoint, host, encrypt, signal: giveUp.signal }));
      await login.#start(settings);
      return login;
    };
    signal?.throwIfAborted();
    signal?.addEventListener('abort', () => stop(signal.reason));
    const timer = setTimeout(() => stop(new NoAnswer()), connectTimeoutMs);
    try {
      return await attempt(sslMode !== 'disable' && sslMode !== 'allow').catch((error: unknown) => {
        const turnedAway = error instanceof SqlError && error.code === NOT_ADMITTED;
        if (sslMode === 'allow' && turnedAway) return attempt(true);
        if (sslMode !== 'prefer' || !(error instanceof HandshakeFailed || (turnedAway && login?.encrypted)))
          throw error;
        return attempt(false).catch((second: unknown) => {
          throw second instanceof SqlError && second.code === NOT_ADMITTED ? error : second;
        });
      });
    } catch (error) {
      login?.close();
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  private constructor(
    readonly endpoint: Endpoint,
    readonly host: Host,
    readonly socket: Socket,
  ) {
    socket.on('data', this.#receive).on('error', this.close).on('close', this.#closed);
  }

  get encrypted(): boolean {
    return 'encrypted' in this.socket;
  }

  /** Gives the first value of the first row, as text. If that fails or takes too long, the connection is closed. */
  async ask(sql: string): Promise<string | undefined> {
    const timer = setTimeout(() => this.close(new NoAnswer()), CONNECT_TIMEOUT_MS);
    try {
      this.socket.write(serialize.query(sql));
      let value: string | undefined;
      for (let reply = await this.#next(); reply[0] !== Backend.ReadyForQuery; reply = await this.#next()) {
        if (reply[0] === Backend.DataRow) value ??= readDataRow(bodyOf(reply))[0] ?? undefined;
        if (reply[0] === Backend.ParameterStatus) this.#greeting.push(reply);
      }
      return value;
    } finally {
      clearTimeout(timer);
    }
  }

  /** Stops reading. The socket's new owner must listen at once, and first take the bytes returned as the server's. */
  handOver(): Buffer {
    if (this.#failure) throw this.#failure;
    this.socket.off('data', this.#receive).off('error', this.close).off('close', this.#closed);
    return Buffer.concat([...this.#greeting, this.#unread]);
  }

  readonly close = (cause: unknown = new Error('the connection was closed')): void => {
    if (!this.#failure && this.#greeting.length > 0 && this.socket.writable) this.socket.write(serialize.end());
    this.#failure ??= cause;
    this.socket.destroy();
    this.#wake();
  };

  readonly #closed = () => this.close(new Error('the server closed the connection'));

  readonly #receive = (chunk: Buffer) => {
    this.#unread = Buffer.concat([this.#unread, chunk]);
    this.#wake();
  };

  async #start(settings: LoginOptions['settings']): Promise<void> {
    const { endpoint, host, socket } = this;
    const {
      user,
      database,
      parameters: { options },
    } = endpoint;
    socket.write(startupPacket({ ...(options && { options }), ...settings, user, database }));
    const nextRequest = async (): Promise<Reader> => {
      const message = await this.#next();
      if (message[0] === Backend.NoticeResponse) return nextRequest();
      if (message[0] !== Backend.Authentication) throw new Error('the server skipped the authentication');
      return bodyOf(message);
    };
    await authenticate({ endpoint, host, socket, nextRequest });
    for (let type: number | undefined; type !== Backend.ReadyForQuery; ) {
      const message = await this.#next();
      const body = bodyOf(message);
      type = message[0];
      if (type === Backend.Authentication) throw new Error('the server asked for a second authentication');
      if (type === Backend.ParameterStatus) this.reported.set(body.rawString(), body.rawString());
      if (type === Backend.BackendKeyData) this.cancelKey = { processId: body.int32(), secret: body.int32() };
      this.#greeting.push(message);
    }
  }

  /** An error from the server is thrown, and closes the connection. */
  async #next(): Promise<Buffer> {
    for (;;) {
      const size = this.#unread.length < HEADER_SIZE ? HEADER_SIZE : 1 + this.#unread.readUInt32BE(1);
      if (size < HEADER_SIZE || size > MAX_MESSAGE_SIZE)
        this.close(new Error('the answer is not from a Postgres server'));
      else if (size <= this.#unread.length) {
        const message = this.#unread.subarray(0, size);
        this.#unread = this.#unread.subarray(size);
        if (message[0] !== Backend.ErrorResponse) return message;
        const fields = readFields(bodyOf(message));
        this.close();
        throw new SqlError(fields.get('C') ?? '08006', Buffer.from(fields.get('M') ?? '', 'latin1').toString());
      }
      if (this.#failure) throw this.#failure;
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
  }
}

const bodyOf = (message: Buffer) => new Reader(message, HEADER_SIZE, message.length);

// pg-protocol's own startup message always ends with client_encoding=UTF8, which would override the caller's.
function startupPacket(parameters: Record<string, string>): Buffer {
  const body = Buffer.from(`${Object.entries(parameters).flat().join('\0')}\0\0`);
  const header = Buffer.from([0, 0, 0, 0, 0, 3, 0, 0]);
  header.writeInt32BE(header.length + body.length);
  return Buffer.concat([header, body]);
}
