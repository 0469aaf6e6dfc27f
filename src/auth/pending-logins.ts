/** Bounds the connections that have not logged in yet. */
export class PendingLogins {
  readonly #byAddress = new Map<string, Set<() => void>>();
  #count = 0;

  constructor(public limit: number) {}

  /** Past the limit, the address with the most loses its oldest, so one that hoards them shuts out nobody else. */
  add(address: string, evict: () => void): void {
    this.#byAddress.set(address, (this.#byAddress.get(address) ?? new Set()).add(evict));
    this.#count += 1;
    if (this.#count <= this.limit) return;
    const [busiest, [oldest]] = [...this.#byAddress].reduce((most, next) =>
      next[1].size > most[1].size ? next : most,
    );
    if (!oldest) return;
    this.remove(busiest, oldest);
    oldest();
  }

  remove(address: string, evict: () => void): void {
    const pending = this.#byAddress.get(address);
    if (pending?.delete(evict)) this.#count -= 1;
    if (pending?.size === 0) this.#byAddress.delete(address);
  }
}
