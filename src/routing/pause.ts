const endings = new WeakSet<object>();

/** Whether this is what a client waits for while its database is paused. */
export const isEndOfPause = (awaited: unknown): boolean => awaited instanceof Promise && endings.has(awaited);

/** One spell in which an entry under `databases` starts no transaction. It outlasts a change of the entry's URL. */
export class Pause {
  end = () => {};
  readonly over = new Promise<void>((resolve) => {
    this.end = resolve;
  });

  constructor() {
    endings.add(this.over);
  }
}
