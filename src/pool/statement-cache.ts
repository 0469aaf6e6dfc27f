/** A rewritten text under the name that it has on every server connection. Clients share it. */
export interface ServerStatement {
  readonly name: string;
  readonly text: string;
  readonly types: readonly number[];
  /** Its result's shape, as some server last told it. Present once it is known to be valid. */
  lastShape?: string;
}

export interface CachedStatement {
  /** False when its Parse failed or was skipped. The name stays here, so that it is closed in the end. */
  prepared: boolean;
  /** Its result's names and types, once the server has told them. */
  shape: string | undefined;
  /** Its parameters' types, from the same reply. */
  parameters: readonly number[] | undefined;
  lastUse: number;
}

const CAPACITY = 512;
const weigh = ({ text, types }: ServerStatement) => 1 + ((text.length + 16 * types.length) >> 12);

/** The statements that one server connection holds, least recently used first out. */
export class StatementCache {
  readonly #entries = new Map<ServerStatement, CachedStatement>();
  #weight = 0;
  #clock = 0;

  get preparedCount(): number {
    let count = 0;
    for (const { prepared } of this.#entries.values()) if (prepared) count += 1;
    return count;
  }

  /** A function has deallocated some, so each is prepared again at its next use. */
  doubtAll(): void {
    for (const entry of this.#entries.values()) entry.prepared = false;
  }

  use(statement: ServerStatement): CachedStatement | undefined {
    const entry = this.#entries.get(statement);
    if (entry) entry.lastUse = ++this.#clock;
    return entry;
  }

  add(statement: ServerStatement, prepared: boolean): CachedStatement {
    if (!this.#entries.has(statement)) this.#weight += weigh(statement);
    const entry = { prepared, shape: undefined, parameters: undefined, lastUse: prepared ? ++this.#clock : 0 };
    this.#entries.set(statement, entry);
    return entry;
  }

  /** Forgets and returns a statement to close, while the cache is over its capacity. */
  evict(): ServerStatement | undefined {
    if (this.#weight <= CAPACITY) return undefined;
    let oldest: ServerStatement | undefined;
    let oldestUse = Number.POSITIVE_INFINITY;
    for (const [statement, { lastUse }] of this.#entries) {
      if (lastUse < oldestUse) [oldest, oldestUse] = [statement, lastUse];
    }
    if (oldest && this.#entries.delete(oldest)) this.#weight -= weigh(oldest);
    return oldest;
  }
}
