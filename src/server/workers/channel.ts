/** What one end of a channel offers the other. */
type Calls<T> = { [Name in keyof T]: (...args: never[]) => unknown };

type Message =
  | { readonly id: number; readonly call: string; readonly args: unknown[] }
  | { readonly id: number; readonly result?: unknown; readonly error?: string };

interface Port {
  send(message: Message, sent: (error: Error | null) => void): unknown;
  on(event: 'message', listener: (message: Message) => void): unknown;
  on(event: 'disconnect', listener: () => void): unknown;
}

/** Calls between two processes. A call rejects if the other end throws or goes away. */
export class WorkerChannel<Remote extends Calls<Remote>> {
  readonly #waiting = new Map<number, { resolve(result: never): void; reject(error: Error): void }>();
  #lastId = 0;
  readonly #port: Port;
  readonly #offered: object;

  constructor(port: Port, offered: object) {
    this.#port = port;
    this.#offered = offered;
    port.on('message', (message) => void this.#receive(message));
    port.on('disconnect', () => {
      for (const id of this.#waiting.keys()) this.#settle(id, undefined, 'a process of the proxy ended unexpectedly');
    });
  }

  call<Name extends keyof Remote & string>(
    call: Name,
    ...args: Parameters<Remote[Name]>
  ): Promise<Awaited<ReturnType<Remote[Name]>>> {
    const id = ++this.#lastId;
    return new Promise((resolve, reject) => {
      this.#waiting.set(id, { resolve, reject });
      this.#port.send({ id, call, args }, (error) => error && this.#settle(id, undefined, error.message));
    });
  }

  async #receive(message: Message): Promise<void> {
    const { id } = message;
    if (!('call' in message)) return this.#settle(id, message.result, message.error);
    const ignoreFailure = () => {};
    try {
      const result = await Reflect.get(this.#offered, message.call)(...message.args);
      this.#port.send({ id, result }, ignoreFailure);
    } catch (error) {
      this.#port.send({ id, error: (error as Error).message ?? String(error) }, ignoreFailure);
    }
  }

  #settle(id: number, result: unknown, error: string | undefined): void {
    const waiting = this.#waiting.get(id);
    this.#waiting.delete(id);
    if (error === undefined) waiting?.resolve(result as never);
    else waiting?.reject(new Error(error));
  }
}
