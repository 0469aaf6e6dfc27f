import type { Writable } from 'node:stream';

const MAX_UNWRITTEN_BYTES = 4 * 1024 * 1024;

/** Where log lines go. One that a full disk or a stalled reader cannot take is dropped, and counted. */
export class LogOutput {
  dropped = 0;
  #stream: Writable | undefined;
  /** A disk that fills up can leave half a line. */
  #torn = false;
  readonly #open: () => Writable;

  constructor(open: () => Writable) {
    this.#open = open;
  }

  write(line: string): void {
    this.#stream ??= this.#open().on('error', () => {});
    if (this.#stream.writableLength > MAX_UNWRITTEN_BYTES) {
      this.dropped += 1;
      return;
    }
    this.#stream.write(this.#torn ? `\n${line}` : line, (error) => {
      if (!error) return;
      this.dropped += 1;
      this.#torn = true;
    });
    this.#torn = false;
  }
}

export const standardOutput = new LogOutput(() => process.stdout);
