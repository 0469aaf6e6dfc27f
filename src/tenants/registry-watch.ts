import type pg from 'pg';
import { connectDirectly, endPromptly } from '../catalog/direct-connection.js';
import { raiseFlag, type Unlock } from './locks.js';
import { LOGINS_VERSION } from './login-format.js';
import type { LoginRow } from './logins.js';
import {
  CATALOG_CHANNEL,
  giveAnswer,
  type Head,
  holders,
  LOCKS,
  readHead,
  SESSION_SETTINGS,
} from './registry-format.js';
import type { TenantRow } from './tenant-record.js';

type Change =
  | { readonly kind: 'tenants'; readonly name: string; readonly row: TenantRow | null }
  | { readonly kind: 'logins'; readonly name: string; readonly row: LoginRow | null };

const changesOf = (kind: Change['kind']) => `
  SELECT '${kind}' AS kind, name, NULL::json AS row FROM partywall.removed_${kind} WHERE revision > $1 AND $1 >= 0
  UNION ALL
  SELECT '${kind}', name, (to_jsonb(t) - 'metadata')::json FROM partywall.${kind} t WHERE revision > $1`;

/** One statement, so that both halves of a rename are seen together, and with its logins. */
const changesIn = ({ version }: Head) =>
  changesOf('tenants') + (version >= LOGINS_VERSION ? ` UNION ALL ${changesOf('logins')}` : '');

const ON_A_STANDBY = '25006';

/** A proxy's copy of the registry, kept up to date over one connection that writes nothing. */
export class RegistryWatch {
  readonly rows = new Map<string, TenantRow>();
  readonly logins = new Map<string, LoginRow>();
  /** The number of each hold that is in force, by tenant. */
  readonly holds = new Map<string, number>();
  /** The tenants whose move has not been cleared up. */
  readonly moves = new Set<string>();
  /** For each hold that has been answered, the way to take the answer back. */
  readonly #confirmed = new Map<number, Unlock>();
  /** The announcements of a new catalog that are still being made. */
  readonly #announcements = new Map<number, { heeded: boolean; answer?: Unlock }>();
  #notified = false;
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

  get epoch(): string | undefined {
    return this.#head?.epoch;
  }

  /**
   * Gives `apply` the tenants whose row or hold has changed, and whether a known login has. No client runs between the
   * change and that call. If it fails, the copy stays as it was.
   */
  read(apply: (tenants: Set<string>, loginsChanged: boolean) => void): Promise<void> {
    return this.#use(async (client) => {
      // Locks come before rows: whatever a holder committed before it died is then seen together with its death.
      const locks = this.holds.size === 0 ? [] : (await client.query<{ number: number }>(holders('hold'))).rows;
      const head = await readHead(client);
      const last = this.#head;
      const anew = head?.epoch !== last?.epoch || (head?.revision ?? 0) < (last?.revision ?? 0);
      const all =
        head && (anew || head.revision !== last?.revision)
          ? (await client.query<Change>(changesIn(head), [anew ? -1 : last?.revision])).rows
          : [];

      const changes = all.filter((change) => change.kind === 'tenants');
      const logins = all.filter((change) => change.kind === 'logins');
      const loginsChanged = anew || logins.some(({ name }) => this.logins.has(name));
      const touched = new Set(anew ? this.rows.keys() : []);
      if (anew) for (const copy of [this.rows, this.moves, this.logins]) copy.clear();
      for (const { name } of logins) this.logins.delete(name);
      for (const { name, row } of logins) if (row) this.logins.set(name, row);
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
      apply(touched, loginsChanged);
    });
  }

  /** Shows each holder, by a lock, that its tenant has no open transaction here. */
  confirm(isBusy: (name: string) => boolean): Promise<void> {
    return this.#use(async (client) => {
      const inForce = new Set(this.holds.values());
      for (const [hold, takeBack] of this.#confirmed)
        if (!inForce.has(hold) && this.#confirmed.delete(hold)) await takeBack();
      for (const [name, hold] of this.holds)
        if (!this.#confirmed.has(hold) && !isBusy(name))
          this.#confirmed.set(hold, await giveAnswer(client, 'drained', hold));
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

  /** Anyone can notify, so only a command's flag makes the proxy read its catalogs. */
  async #confirmAnnouncements(client: pg.Client): Promise<void> {
    if (!this.#notified && this.#announcements.size === 0) return;
    this.#notified = false;
    const { rows } = await client.query<{ number: number }>(holders('announcement'));
    for (const [number, announcement] of this.#announcements) {
      if (!rows.some((row) => row.number === number) && this.#announcements.delete(number))
        await announcement.answer?.();
      else if (announcement.heeded) announcement.answer ??= await giveAnswer(client, 'informed', number);
    }
    for (const { number } of rows) {
      if (this.#announcements.has(number)) continue;
      const announcement = { heeded: false };
      this.#announcements.set(number, announcement);
      void this.#heed().then((heeded) => {
        announcement.heeded = heeded;
        this.#wake();
      });
    }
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
    this.#announcements.clear();
    client.on('notification', () => {
      if (!this.#notified) this.#wake();
      this.#notified = true;
    });
    await client.query(`LISTEN "${CATALOG_CHANNEL}"`).catch((error: { code?: string }) => {
      if (error.code !== ON_A_STANDBY) throw error;
    });
    // Announced before the first read, so that a holder either waits for this proxy or is seen by it.
    await client.query(`${SESSION_SETTINGS}; SET lock_timeout = '1s'; SET statement_timeout = '9s'`);
    await raiseFlag(client, LOCKS.proxy);
    // An announcement may have been made while it was not listening.
    void this.#heed();
    return client;
  }
}
