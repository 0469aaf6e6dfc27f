import { Backend } from '../wire/message-types.js';
import type { ServerListener } from './server-connection.js';

/** An idle connection has nothing to say. If it does speak, it is going away or cannot be trusted. */
export class IdleWatch implements ServerListener {
  readonly streamsRows = false;

  constructor(
    readonly lost: () => void,
    readonly tick?: (now: number) => void,
  ) {}

  rows(): void {}

  message(buffer: Buffer, start: number): void {
    if (buffer[start] !== Backend.NoticeResponse) this.lost();
  }

  progressed(): void {}
}
