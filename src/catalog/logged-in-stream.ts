import { setMaxListeners } from 'node:events';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import type { UpstreamLogin } from '../wire/upstream-login.js';

/**
 * What `pg` takes for its socket. The login is made here, by the code that makes the pool's, so `pg` sees a server that
 * asks for no password. Its own startup message is dropped.
 */
export class LoggedInStream extends Duplex {
  #socket: Socket | undefined;
  #awaitsStartup = true;
  readonly #abandon = new AbortController();
  readonly #logIn: (signal: AbortSignal) => Promise<UpstreamLogin>;

  constructor(logIn: (signal: AbortSignal) => Promise<UpstreamLogin>) {
    super({ allowHalfOpen: false });
    this.#logIn = logIn;
    // One for each host that is tried.
    setMaxListeners(0, this.#abandon.signal);
  }

  setNoDelay(): void {}

  connect(): void {
    this.#logIn(this.#abandon.signal)
      .then((login) => this.#adopt(login))
      .catch((error: Error) => this.destroy(error));
  }

  #adopt(login: UpstreamLogin): void {
    const greeting = login.handOver();
    const { socket } = login;
    this.#socket = socket
      .on('data', (chunk: Buffer) => this.push(chunk) || socket.pause())
      .on('error', (error) => this.destroy(error))
      .on('close', () => this.push(null));
    this.emit('connect');
    this.push(greeting);
  }

  override _read(): void {
    this.#socket?.resume();
  }

  override _writev(writes: { chunk: Buffer }[], done: (error?: Error | null) => void): void {
    // Before the login is done, `pg` writes only to say goodbye.
    if (!this.#socket) this.destroy();
    else if (this.#awaitsStartup) {
      this.#awaitsStartup = false;
      done();
    } else this.#socket.write(Buffer.concat(writes.map(({ chunk }) => chunk)), done);
  }

  override _final(done: () => void): void {
    this.#socket?.end();
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    if (this.#socket) this.#socket.destroy();
    else this.#abandon.abort(new Error('the connection was closed'));
    done(error);
  }
}
