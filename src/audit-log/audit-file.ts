import { constants, createWriteStream, openSync, type WriteStream } from 'node:fs';
import type { Logger } from '../telemetry/log.js';

/** With O_NONBLOCK, a pipe that nobody reads is an error instead of a wait. */
const FLAGS = constants.O_WRONLY | constants.O_APPEND | constants.O_CREAT | (constants.O_NONBLOCK ?? 0);
const MAX_UNWRITTEN_BYTES = 16 * 1024 * 1024;
const RETRY_MS = 5000;

/** Appends JSON lines in the background. A record that the file cannot take goes to `spill`. */
export class AuditFile {
  #stream: WriteStream;
  #openedAt = performance.now();
  #closed = false;
  readonly #path: string;
  readonly #log: Logger;
  readonly #spill: (record: object) => void;

  /** Throws one line for a person if the file cannot be opened. */
  constructor(path: string, log: Logger, spill: (record: object) => void) {
    this.#path = path;
    this.#log = log;
    this.#spill = spill;
    this.#stream = this.#open();
  }

  write(record: object): void {
    if (this.#stream.destroyed && performance.now() - this.#openedAt > RETRY_MS) this.reopen();
    if (!this.#stream.writable || this.#stream.writableLength > MAX_UNWRITTEN_BYTES) this.#spill(record);
    else this.#stream.write(`${JSON.stringify(record)}\n`, (error) => error && this.#spill(record));
  }

  /** If the path cannot be opened, the old file stays in use. */
  reopen(): void {
    if (this.#closed) return;
    this.#openedAt = performance.now();
    try {
      const old = this.#stream;
      this.#stream = this.#open();
      old.end();
    } catch (error) {
      this.#log.error({ cause: (error as Error).message }, 'could not reopen the audit log');
    }
  }

  close(): Promise<void> {
    this.#closed = true;
    return new Promise((resolve) => this.#stream.end(() => resolve()));
  }

  #open(): WriteStream {
    try {
      return createWriteStream(this.#path, { fd: openSync(this.#path, FLAGS, 0o600) }).on('error', ({ message }) =>
        this.#log.error({ cause: message }, 'cannot write the audit log; its records go to this log for now'),
      );
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      throw new Error(
        `audit_log: cannot open ${this.#path}: ${code === 'ENOENT' ? 'its folder does not exist' : code}`,
      );
    }
  }
}
