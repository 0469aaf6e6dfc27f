import { Buffer } from 'node:buffer';
import type { Socket } from 'node:net';
import type { ReportedParameters } from '../../pool/reported-parameters.js';
import { fieldsOf, writeFields, writeParameterStatus } from '../../wire/backend-messages.js';
import { copyBytes } from '../../wire/copy-bytes.js';
import { findEncoding, UTF8 } from '../../wire/encoding.js';
import { reopenWithReceiver } from '../../wire/fast-socket.js';
import { Inbox, SMALL_MESSAGE } from '../../wire/inbox.js';
import { Backend } from '../../wire/message-types.js';
import { Outbox } from '../../wire/outbox.js';
import { Reader } from '../../wire/reader.js';
import type { SqlError } from '../../wire/sql-error.js';

export interface ClientListener {
  /** Bytes have arrived, or the client is taking bytes again. */
  pump(): void;
  clientLeft(): void;
}

/** How much is read ahead of a session that is waiting. */
const READ_AHEAD = 256 * 1024;
/** How long a client has to read its last error. */
const LINGER_MS = 1000;
const TERMINATE = Buffer.from('X\0\0\0\x04');
const NOTHING_REPORTED: ReportedParameters = new Map();

/** A client's socket, with its buffers and what it has been told. */
export class ClientConnection {
  inbox = new Inbox();
  readonly out: Outbox;
  /** The socket's peer, or the client that a load balancer has named. */
  address: string;
  listener: ClientListener | undefined;
  encoding = UTF8;
  /** Postgres reports it from version 18. */
  hearsOfSearchPath = false;
  #encodingName = UTF8.name;
  #reported = NOTHING_REPORTED;
  #reportedPath: string | undefined;
  #paused = false;

  constructor(public socket: Socket) {
    this.out = new Outbox(socket);
    this.address = socket.remoteAddress ?? '';
    this.#listen(socket);
  }

  /** Moves on to TLS. Whatever has arrived goes to the handshake, and can never be read as a message. */
  encrypt<Secure extends Socket>(wrap: (plain: Socket) => Secure): Secure {
    const { unread } = this.inbox;
    this.inbox = new Inbox();
    const plain = this.socket.pause().removeAllListeners('data');
    if (unread.length > 0) plain.unshift(unread);
    const secure = wrap(plain);
    this.socket = this.out.socket = secure;
    this.#paused = false;
    this.#listen(secure);
    return secure;
  }

  /** Once the login is over, and TLS can no longer be asked for. */
  readFaster(): void {
    const socket = reopenWithReceiver(this.socket, (buffer, length) => {
      const chunk = Buffer.allocUnsafe(length);
      copyBytes(buffer, 0, length, chunk, 0);
      this.#receive(chunk);
    });
    if (!socket) return;
    this.socket = this.out.socket = socket;
    this.#listen(socket);
  }

  #receive(chunk: Buffer): void {
    if (!this.listener) return;
    this.inbox.push(chunk);
    this.listener.pump();
  }

  #listen(socket: Socket): void {
    socket.on('data', (chunk: Buffer) => this.#receive(chunk));
    socket.on('drain', () => this.listener?.pump());
    socket.on('error', () => {});
    socket.on('close', () => {
      if (socket !== this.socket) return;
      // What a client sent ahead of a proper goodbye still runs, as it would on Postgres.
      if (this.inbox.endsWith(TERMINATE)) this.listener?.pump();
      else this.listener?.clientLeft();
    });
  }

  /** For the body of the inbox's current message. */
  reader(): Reader {
    const { buffer, start, end } = this.inbox;
    return new Reader(buffer, start, end);
  }

  /** Stops reading while the session cannot use what it already has. */
  throttle(blocked: boolean, readsAhead = true): void {
    // The message in hand does not count, or a client that left during its planning would not be missed.
    const { buffered, filled, end } = this.inbox;
    const ahead = end <= filled ? Math.min(buffered, filled - end) : buffered;
    const pause = blocked && ahead > (readsAhead ? READ_AHEAD : SMALL_MESSAGE);
    if (pause === this.#paused) return;
    this.#paused = pause;
    if (pause) this.socket.pause();
    else this.socket.resume();
  }

  sendError(error: SqlError, severity: 'ERROR' | 'FATAL' = 'ERROR'): void {
    writeFields(this.out, Backend.ErrorResponse, fieldsOf(error, severity, this.encoding));
  }

  followEncoding(name = UTF8.name): void {
    if (name !== this.#encodingName) this.encoding = findEncoding(name);
    this.#encodingName = name;
  }

  /** Sends a ParameterStatus for each value that the client has not heard yet, but for search_path. */
  report(parameters: ReportedParameters): void {
    if (parameters === this.#reported) return;
    for (const [name, value] of parameters) {
      if (name !== 'search_path' && this.#reported.get(name) !== value) writeParameterStatus(this.out, name, value);
    }
    this.#reported = parameters;
    this.hearsOfSearchPath = parameters.has('search_path');
  }

  /** The client is told its own, not the one that the proxy derives from it. */
  reportSearchPath(path: string): void {
    if (path === this.#reportedPath) return;
    this.#reportedPath = path;
    writeParameterStatus(this.out, 'search_path', this.encoding.encodeLossily(path).toString('latin1'));
  }

  close(error?: SqlError): void {
    this.listener = undefined;
    // It is no longer paid for, and the socket may linger.
    this.inbox = new Inbox();
    this.out.release();
    if (error) this.sendError(error, 'FATAL');
    this.out.flush();
    if (this.socket.destroyed) return;
    // Closing with unread input would reset the connection and lose the error.
    this.socket.resume().end();
    const timer = setTimeout(() => this.socket.destroy(), LINGER_MS).unref();
    this.socket.once('close', () => clearTimeout(timer));
  }
}
