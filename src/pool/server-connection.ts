import type { Socket } from 'node:net';
import { performance } from 'node:perf_hooks';
import { serialize } from 'pg-protocol';
import type { Endpoint, Host } from '../wire/endpoint.js';
import { reopenWithReceiver } from '../wire/fast-socket.js';
import { Backend, HEADER_SIZE } from '../wire/message-types.js';
import { within } from '../wire/no-answer.js';
import { Outbox } from '../wire/outbox.js';
import { Reader } from '../wire/reader.js';
import { ReplyFramer, type ReplySink } from '../wire/reply-framer.js';
import type { CancelKey } from '../wire/startup.js';
import { openSocket } from '../wire/upstream.js';
import type { UpstreamLogin } from '../wire/upstream-login.js';
import { type ReportedParameters, withParameter } from './reported-parameters.js';
import { SettingValues } from './settings.js';
import { StatementCache } from './statement-cache.js';

const CANCEL_WAIT_MS = 3000;

/** Whoever is using a server connection. */
export interface ServerListener extends ReplySink {
  /** All the bytes of one read have been delivered, or the server is taking bytes again. */
  progressed(): void;
  /** The connection ended, and not by `close`. */
  lost(cause: unknown): void;
  /** Called every few milliseconds while the connection is lent, so that deadlines need no timer of their own. */
  tick?(now: number): void;
}

/** One connection to Postgres, and what is known of its state. */
export class ServerConnection implements ReplySink {
  readonly endpoint: Endpoint;
  /** The one of its hosts that answered. */
  readonly host: Host;
  readonly cancelKey: CancelKey;
  readonly socket: Socket;
  readonly out: Outbox;
  readonly statements = new StatementCache();
  parameters: ReportedParameters = new Map();
  /** The settings of its last client; undefined when they are not known. */
  settings: SettingValues | undefined = SettingValues.NONE;
  /** The settings that the proxy chose for its last tenant; undefined when they are not known. */
  context: SettingValues | undefined;
  /** The `foldKey` under which functions have made their plans: undefined if none has run, null if it is not known. */
  codeFoldKey: string | null | undefined;
  /** Whose values `lastval` and `currval` would give: undefined for nobody's, null when it is not known. */
  sequenceUser: object | null | undefined;
  /** For a tenant's own role: what tells its backend from a later one with the same process id. */
  backendId: string | undefined;
  listener: ServerListener | undefined;
  /** The pool's notes: whose share it counts against, since when it has been lent or idle, and its idle listener. */
  share: string | undefined;
  since = 0;
  idleWatch: ServerListener | undefined;
  /** It is closed instead of being lent again. */
  retired = false;
  readonly openedAt = performance.now();
  /** Its part of the pool's lifetime, so that connections that opened together do not close together. */
  readonly longevity = 1 - Math.random() / 5;
  closed = false;
  #pausedAt: number | undefined;
  readonly #framer = new ReplyFramer();

  constructor(login: UpstreamLogin) {
    const greeting = login.handOver();
    const socket =
      reopenWithReceiver(login.socket, (buffer, length) => this.#receive(buffer, length)) ??
      login.socket.on('data', (chunk: Buffer) => this.#receive(chunk, chunk.length));
    this.endpoint = login.endpoint;
    this.host = login.host;
    this.cancelKey = login.cancelKey;
    this.socket = socket;
    this.out = new Outbox(socket);
    socket.on('drain', () => this.listener?.progressed());
    socket.on('error', (error) => this.#lose(error));
    socket.on('close', () => this.#lose(new Error('the server closed the connection')));
    this.#receive(greeting, greeting.length);
  }

  /** Whether it is known to have these settings of a client's, and this context. */
  isUnder(settings: SettingValues, context: SettingValues): boolean {
    return this.settings?.key === settings.key && this.context?.key === context.key;
  }

  /** Since when its client has taken nothing more. */
  get pausedAt(): number | undefined {
    return this.#pausedAt;
  }

  get insideRow(): boolean {
    return this.#framer.insideRow;
  }

  get streamsRows(): boolean {
    return this.listener?.streamsRows ?? true;
  }

  rows(buffer: Buffer, start: number, end: number, count: number): void {
    this.listener?.rows(buffer, start, end, count);
  }

  message(buffer: Buffer, start: number, end: number): void {
    const type = buffer[start];
    if (type === Backend.ParameterStatus) {
      const reader = new Reader(buffer, start + HEADER_SIZE, end);
      this.parameters = withParameter(this.parameters, reader.rawString(), reader.rawString());
    } else this.listener?.message(buffer, start, end);
  }

  /** Stops reading while the client cannot take more. */
  throttle(paused: boolean): void {
    if (paused === (this.#pausedAt !== undefined)) return;
    this.#pausedAt = paused ? performance.now() : undefined;
    if (paused) this.socket.pause();
    else this.socket.resume();
  }

  /** Asks Postgres to stop the running statement. Resolves to whether the request is known to have been delivered. */
  cancel(): Promise<boolean> {
    return within(CANCEL_WAIT_MS, this.#requestCancel()).catch(() => false);
  }

  async #requestCancel(): Promise<boolean> {
    const { endpoint, host } = this;
    const signal = AbortSignal.timeout(CANCEL_WAIT_MS);
    const socket = (await openSocket({ endpoint, host, encrypt: 'encrypted' in this.socket, signal })).resume();
    return new Promise((resolve) => {
      // Postgres hangs up once it has signalled the backend.
      socket.on('end', () => resolve(true)).on('close', () => resolve(false));
      socket.setTimeout(CANCEL_WAIT_MS, () => socket.destroy());
      socket.write(serialize.cancel(this.cancelKey.processId, this.cancelKey.secret));
    });
  }

  /** Postgres rolls back whatever is open. */
  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.listener = undefined;
    if (this.socket.writable && this.socket.writableLength === 0) this.socket.write(serialize.end());
    this.socket.destroy();
  }

  #receive(buffer: Buffer, length: number): void {
    try {
      this.#framer.feed(buffer, length, this);
      this.listener?.progressed();
    } catch (error) {
      this.#lose(error);
    }
  }

  #lose(cause: unknown): void {
    const { listener } = this;
    this.close();
    listener?.lost(cause);
  }
}
