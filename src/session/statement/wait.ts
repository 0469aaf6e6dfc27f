/**
 * The one way to wait. Whatever cannot go on gives one of these back, up to the session. The client's message then
 * stays in its inbox, and is decided afresh when the thing has arrived.
 */
export class Wait {
  readonly kind = 'wait';
  /** If it is a promise that fails, so does the message. */
  readonly until: Promise<unknown> | 'replies' | 'connection';
  /** A connection that has just been granted is kept meanwhile. */
  readonly keepsTurn: boolean;

  constructor(until: Wait['until'], keepsTurn = false) {
    this.until = until;
    this.keepsTurn = keepsTurn;
  }
}

export const FOR_REPLIES = new Wait('replies');
export const FOR_CONNECTION = new Wait('connection');

/** A picture goes stale in any long queue, so whoever queued again after reading it would never be served. */
export const forCatalog = (read: Promise<unknown>): Wait => new Wait(read, true);

/** Lets other clients have a turn. */
export const forOthers = (): Wait => new Wait(new Promise((resolve) => setImmediate(resolve)));
