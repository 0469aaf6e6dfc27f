import type pg from 'pg';
import { connectDirectly, endPromptly } from '../catalog/direct-connection.js';
import { CATALOG_CHANNEL, type Head, holders, LOCKS, readHead, SESSION_SETTINGS } from './registry-format.js';
import type { TenantRow } from './tenant-record.js';

// One statement, so that both halves of a rename are seen together.
const CHANGES = `
  SELECT name, NULL::json AS row FROM partywall.removed_tenants WHERE revision > $1 AND $1 >= 0
  UNION ALL
  SELECT name, (to_jsonb(t) - 'metadata')::json FROM partywall.tenants t WHERE revision > $1`;

const ON_A_STANDBY = '25006';
/** Long enough for the command to see it. */
const CONFIRM_FOR_MS = 10_000;
/** Each is a lock, and the server has room for only so many. */
const MAX_CONFIRMATIONS = 32;

/** A proxy's copy of the registry, kept up to date over one connection that writes nothing. */
export class RegistryWatch {
  readonly rows = new Map<string, TenantRow>();
  /** The number of each hold that is in force, by tenant. */
  readonly holds = new Map<string, number>();
  /** The tenants whose move has not been cleared up. */
  readonly moves = new Set<string>();
  readonly #confirmed = new Set<number>();
  /** When each announcement of a new catalog was confirmed, the oldest first. */
  readonly #informed = new Map<number, number>();
  /** The announcements that have been acted on, and are yet to be confirmed. */
  readonly #heeded = new Set<number>();
  #head: Head | undefined;
  #client: pg.Client | undefined;
  #closed = false;
  readonly #heed: () => Promise<boolean>;
  readonly #wake: () => void;

  /** `heed` reads the catalogs again, and says whether it could. `wake` asks for a call of `confirm`. */
  constructor(
    public url: string,
    heed: () => Promise<boolean>,
    wake: () => void,
  ) {
    this.#heed = heed;
    this.#wake = wake;
  }

  /** Gives the names whose row or hold has changed. If it fails, the copy stays as it was. */
  read(): Promise<Set<string>> {
    return this.#use(async (client) => {
      // Locks come before rows: whatever a holder committed before it died is then seen together with its death.
      const locks = this.holds.size === 0 ? [] : (await client.query<{ number: number }>(holders('hold'))).rows;
      const head = await readHead(client);
      const last = this.#head;
      const anew = head?.epoch !== last?.epoch || (head?.revision ?? 0) < (last?.revision ?? 0);
      const changes =
        head && (anew || head.revision !== last?.revision)
          ? (await client.query<{ name: string; row: TenantRow | null }>(CHANGES, [anew ? -1 : last?.revision])).rows
          : [];

      const touched = new Set(anew ? this.rows.keys() : []);
      if (anew) for (const copy of [this.rows, this.moves]) copy.clear();
      for (const [name, hold] of this.holds) {
        if (!anew && locks.some(({ number }) => number === hold)) continue;
        this.holds.delete(name);
        touched.add(name);
      }
      for (const { name } of changes) {
        touched.add(name);
        for (const copy of [this.rows, this.holds, this.moves]) copy.delete(name);
      }
      for (const { name, row } of changes) {
        if (row) this.rows.set(name, row);
        if (row?.hold) this.holds.set(name, row.hold);
        if (row?.progress?.move) this.moves.add(name);
      }
      this.#head = head;
      return touched;
    });
  }

  /** Shows each holder, by a lock, that its tenant has no open transaction here. */
  confirm(isBusy: (name: string) => boolean): Promise<void> {
    return this.#use(async (client) => {
      const inForce = new Set(this.holds.values());
      for (const hold of this.#confirmed) {
        if (inForce.has(hold)) continue;
        await client.query(`SELECT pg_advisory_unlock_shared(${LOCKS.drained}, $1)`, [hold]);
        this.#confirmed.delete(hold);
      }
      for (const [name, hold] of this.holds) {
        if (this.#confirmed.has(hold) || isBusy(name)) continue;
        await client.query(`SELECT pg_advisory_lock_shared(${LOCKS.drained}, $1)`, [hold]);
        this.#confirmed.add(hold);
      }
      await this.#confirmAnnouncements(client);
    });
  }

  /** The next read connects again. */
  async disconnect(): Promise<void> {
    const client = this.#client;
    this.#client = undefined;
    if (client) await endPromptly(client);
  }

  close(): Promise<void> {
    this.#closed = true;
    return this.disconnect();
  }

  async #confirmAnnouncements(client: pg.Client): Promise<void> {
    const heeded = [...this.#heeded].slice(-MAX_CONFIRMATIONS).filter((number) => !this.#informed.has(number));
    this.#heeded.clear();
    for (const number of heeded) {
      await client.query(`SELECT pg_advisory_lock_shared(${LOCKS.informed}, $1)`, [number]);
      this.#informed.set(number, performance.now());
    }
    for (const [number, since] of this.#informed) {
      if (this.#informed.size <= MAX_CONFIRMATIONS && performance.now() - since < CONFIRM_FOR_MS) break;
      await client.query(`SELECT pg_advisory_unlock_shared(${LOCKS.informed}, $1)`, [number]);
      this.#informed.delete(number);
    }
  }

  async #onAnnouncement(number: number): Promise<void> {
    if (number !== (number | 0) || !(await this.#heed())) return;
    this.#heeded.add(number);
    this.#wake();
  }

  async #use<T>(job: (client: pg.Client) => Promise<T>): Promise<T> {
    try {
      return await job(this.#client ?? (await this.#connect()));
    } catch (error) {
      void this.disconnect();
      throw error;
    }
  }

  async #connect(): Promise<pg.Client> {
    const client = await connectDirectly(this.url, {
      application_name: 'partywall registry',
      query_timeout: 10_000,
      onCreate: (created) => {
        if (this.#closed) throw new Error('the tenant directory is closed');
        this.#client = created.on('error', () => {
          if (this.#client === created) void this.disconnect();
        });
      },
    });
    this.#confirmed.clear();
    this.#informed.clear();
    client.on('notification', ({ payload }) => void this.#onAnnouncement(Number(payload)));
    await client.query(`LISTEN "${CATALOG_CHANNEL}"`).catch((error: { code?: string }) => {
      if (error.code !== ON_A_STANDBY) throw error;
    });
    // Announced before the first read, so that a holder either waits for this proxy or is seen by it.
    await client.query(`${SESSION_SETTINGS}; SET lock_timeout = '1s'; SET statement_timeout = '9s';
      SELECT pg_advisory_lock_shared(${LOCKS.proxy}, 0)`);
    // An announcement may have been made while it was not listening.
    void this.#heed();
    return client;
  }
}
