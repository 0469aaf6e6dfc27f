import { OWN_ROLES } from '../catalog/tenant-role.js';

/** A tenant's own role; undefined for any other; null for a backend that has claimed to be two. */
export type Sender = string | null | undefined;

export const ROLE_BACKENDS = `SELECT pid, usename FROM pg_catalog.pg_stat_activity
  WHERE datname = pg_catalog.current_database() AND usesysid IN (${OWN_ROLES})`;

/** Which of a database's backends belong to tenants' own roles, including those that have just ended. */
export class Senders {
  readonly #known = new Map<number, { readonly role: string | null; isGone: boolean }>();

  get isEmpty(): boolean {
    return this.#known.size === 0;
  }

  of(processId: number): Sender {
    return this.#known.get(processId)?.role;
  }

  /** A function can announce too, but only for its own backend, and only after the true announcement. */
  announced(processId: number, role: string): void {
    const known = this.#known.get(processId);
    this.#known.set(processId, { role: !known || known.role === role ? role : null, isGone: false });
  }

  /** Takes the rows of `ROLE_BACKENDS`. One that has ended stays for another round, as its last words may be under way. */
  review(alive: readonly { pid: number; usename: string }[]): void {
    for (const [processId, entry] of this.#known) {
      if (entry.isGone) this.#known.delete(processId);
      entry.isGone = true;
    }
    for (const { pid, usename } of alive) this.#known.set(pid, { role: usename, isGone: false });
  }
}
