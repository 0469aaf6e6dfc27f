import pg, { type QueryResultRow } from 'pg';
import { connectDirectly, describeAddress, describeFailure } from '../catalog/direct-connection.js';
import type { Config } from '../config/config.js';
import { canonicalId } from '../config/tenant-identity.js';
import { lowerFlag, pollUntil, raiseFlag, tryLock, type Unlock } from './locks.js';
import { LoginStore } from './login-store.js';
import {
  CATALOG_CHANNEL,
  holders,
  install,
  LOCKS,
  readHead,
  SESSION_SETTINGS,
  upgradeTo,
  yetToAnswer,
} from './registry-format.js';
import { idTaken, nameTaken, TenantError, unknownTenant } from './tenant-error.js';
import { mergeTenant, registryUrl, type TenantRecord, type TenantRow } from './tenant-record.js';

export type TenantChanges = Partial<
  Pick<TenantRecord, 'name' | 'database' | 'ownDatabase' | 'metadata' | 'progress' | 'became'> &
    Pick<TenantRow, 'state' | 'role'>
>;

const ROWS = `SELECT *, hold IS NOT NULL AND hold IN (SELECT number FROM (${holders('hold')}) h) AS held FROM partywall.tenants`;

/** The tenants, for commands. It never reconnects: work that has lost its locks must not be able to commit. */
export class Registry {
  readonly logins: LoginStore;
  #queue: Promise<unknown> = Promise.resolve();
  readonly #config: Config;
  readonly #client: pg.Client;

  static async open(config: Config): Promise<Registry> {
    const url = registryUrl(config);
    const client = await connectDirectly(url, { application_name: 'partywall tenants' }).catch((error) => {
      throw new TenantError('busy', `cannot reach the registry at ${describeAddress(url)}: ${describeFailure(error)}`);
    });
    try {
      await client.query(SESSION_SETTINGS);
      await readHead(client);
      return new Registry(config, client);
    } catch (error) {
      await client.end();
      throw error;
    }
  }

  private constructor(config: Config, client: pg.Client) {
    this.#config = config;
    this.#client = client;
    this.logins = new LoginStore(client);
  }

  /** By name, in every state. */
  async list(): Promise<TenantRecord[]> {
    const rows = new Map((await this.#read('')).map((row) => [row.name, row]));
    const names = [...new Set([...this.#config.tenants.keys(), ...rows.keys()])].sort();
    return names.flatMap((name) => mergeTenant(this.#config, name, rows.get(name), rows.get(name)?.held) ?? []);
  }

  async find(name: string): Promise<TenantRecord | undefined> {
    const [row] = name.includes('\0') ? [] : await this.#read('WHERE name = $1', [name]);
    return mergeTenant(this.#config, name, row, row?.held);
  }

  /** The name of a tenant that has this id in any spelling. The config's come first. */
  async ownerOfId(id: string): Promise<string | undefined> {
    const wanted = canonicalId(id);
    for (const tenant of this.#config.tenants.values()) {
      if (tenant.id !== undefined && canonicalId(tenant.id) === wanted) return tenant.name;
    }
    const rows = await this.#read(
      'WHERE (canonical_id = $1 AND from_config) OR (canonical_id = $1 AND NOT from_config)',
      [wanted],
    );
    return rows.find(({ name, from_config }) => !(from_config && this.#config.tenants.has(name)))?.name;
  }

  async insert(record: Omit<TenantRecord, 'configured' | 'timeouts' | 'limits'>): Promise<void> {
    if (this.#config.tenants.has(record.name)) throw nameTaken(record.name);
    const owner = record.id === undefined ? undefined : await this.ownerOfId(record.id);
    if (owner !== undefined) throw owner === record.name ? nameTaken(owner) : idTaken(owner);
    await this.#insert(record, false, '');
  }

  async update(name: string, changes: TenantChanges): Promise<void> {
    const configured = await this.#ensureRow(name);
    if (changes.name !== undefined && this.#config.tenants.has(changes.name)) throw nameTaken(changes.name);
    if (changes.role !== undefined) await this.#inTurn(() => upgradeTo(this.#client, 2));
    if (changes.became ?? changes.progress?.move?.isolation) await this.#inTurn(() => upgradeTo(this.#client, 3));
    const columns = Object.entries({
      role: changes.role && JSON.stringify(changes.role),
      became: changes.became,
      isolation: changes.became,
      name: changes.name,
      state: changes.state,
      database: changes.database,
      own_database: changes.became ? (changes.ownDatabase ?? null) : changes.ownDatabase,
      metadata: changes.metadata && JSON.stringify(changes.metadata),
      progress: changes.progress && JSON.stringify(changes.progress),
      placed: (changes.database ?? changes.ownDatabase) === undefined ? undefined : true,
      // Resuming a tenant that has left the config file makes it the registry's own.
      from_config: changes.state === 'active' && !configured ? false : undefined,
    }).filter(([, value]) => value !== undefined);
    if (columns.length === 0) return;
    const assignments = columns.map(([column], index) => `${column} = $${index + 2}`).join(', ');
    const values = [name, ...columns.map(([, value]) => value)];
    await this.#write(changes.name ?? name, `UPDATE partywall.tenants SET ${assignments} WHERE name = $1`, values);
  }

  async remove(name: string): Promise<void> {
    await this.#write(name, 'DELETE FROM partywall.tenants WHERE name = $1', [name]);
  }

  /** Keeps other processes' work off one tenant, until the returned function is called or this process ends. */
  async lock(name: string, waitMs = 60_000): Promise<Unlock> {
    if (name.includes('\0')) throw unknownTenant(name);
    const unlock = await pollUntil(waitMs, () => this.tryLock(name));
    if (unlock) return () => this.#inTurn(unlock);
    throw new TenantError('busy', `another command is still at work on tenant "${name}"; try again later`);
  }

  tryLock(name: string): Promise<Unlock | undefined> {
    return this.#inTurn(() => tryLock(this.#client, `partywall tenant ${name}`));
  }

  /** Runs `work` while no proxy has, or starts, a transaction for the tenant. The caller holds its `lock`. */
  async whileHeld<T>(name: string, work: () => Promise<T>, waitMs = 30_000): Promise<T> {
    await this.#ensureRow(name);
    const hold = await this.#inTurn(() => raiseFlag(this.#client, LOCKS.hold));
    try {
      await this.#write(name, 'UPDATE partywall.tenants SET hold = $2 WHERE name = $1', [name, hold]);
      if (await pollUntil(waitMs, async () => (await this.#query(yetToAnswer('drained'), [hold])).length === 0))
        return await work();
      throw new TenantError(
        'busy',
        `after ${waitMs / 1000} s, a proxy still has an open transaction for tenant "${name}", or does not answer; try again later`,
      );
    } finally {
      // A hold without its lock counts for nothing, so a failure here leaves nobody waiting.
      await this.#query('UPDATE partywall.tenants SET hold = NULL WHERE hold = $1', [hold]).catch(() => {});
      await this.#inTurn(() => lowerFlag(this.#client, LOCKS.hold, hold)).catch(() => {});
    }
  }

  /** Has every running proxy read its catalogs again. Gives how many of their processes did not confirm in time. */
  async announceCatalog(waitMs: number): Promise<number> {
    const number = await this.#inTurn(() => raiseFlag(this.#client, LOCKS.announcement));
    // One that connects later misses the notification, but reads its catalogs anyway.
    let silent = await this.#query<{ pid: number }>(holders('proxy'), []);
    if (silent.length > 0) await this.#query('SELECT pg_notify($1, NULL)', [CATALOG_CHANNEL]);
    await pollUntil(waitMs, async () => {
      silent = await this.#query(`${yetToAnswer('informed')} AND pid = ANY ($2)`, [
        number,
        silent.map(({ pid }) => pid),
      ]);
      return silent.length === 0;
    });
    await this.#inTurn(() => lowerFlag(this.#client, LOCKS.announcement, number));
    return silent.length;
  }

  async close(): Promise<void> {
    await this.#client.end();
  }

  /** A configured tenant gets a row when something about it first changes. Says whether it is configured. */
  async #ensureRow(name: string): Promise<boolean> {
    const tenant = await this.find(name);
    if (!tenant) throw unknownTenant(name);
    const refresh = `ON CONFLICT (name) DO UPDATE SET id = excluded.id, canonical_id = excluded.canonical_id,
      isolation = excluded.isolation, database = excluded.database, from_config = true`;
    if (tenant.configured) await this.#insert(tenant, true, refresh);
    return tenant.configured;
  }

  #insert(record: Omit<TenantRecord, 'configured' | 'timeouts' | 'limits'>, fromConfig: boolean, onConflict: string) {
    const { name, id, isolation, database, ownDatabase, state, metadata, progress = {} } = record;
    const identity = [name, id, id === undefined ? undefined : canonicalId(id), isolation, database, ownDatabase];
    const rest = [state === 'moving' ? 'active' : state, JSON.stringify(metadata), JSON.stringify(progress)];
    const sql = `INSERT INTO partywall.tenants
      (name, id, canonical_id, isolation, database, own_database, state, metadata, progress, from_config, placed)
      VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, NOT $10) ${onConflict}`;
    return this.#write(name, sql, [...identity, ...rest, fromConfig]);
  }

  async #read(filter: string, values: unknown[] = []): Promise<(TenantRow & { held: boolean })[]> {
    return (await this.#inTurn(() => readHead(this.#client))) ? this.#query(`${ROWS} ${filter}`, values) : [];
  }

  async #write(name: string, sql: string, values: unknown[]): Promise<void> {
    await this.#inTurn(() => install(this.#client));
    await this.#query(sql, values).catch((error: unknown) => {
      if (!(error instanceof pg.DatabaseError) || error.code !== '23505') throw error;
      throw error.constraint === 'tenants_id_key' ? idTaken() : nameTaken(name);
    });
  }

  async #query<Row extends QueryResultRow>(sql: string, values: unknown[]): Promise<Row[]> {
    return (await this.#inTurn(() => this.#client.query<Row>(sql, values))).rows;
  }

  #inTurn<T>(job: () => Promise<T>): Promise<T> {
    const result = this.#queue.then(job);
    this.#queue = result.catch(() => {});
    return result;
  }
}

export async function withRegistry<T>(config: Config, use: (registry: Registry) => Promise<T>): Promise<T> {
  const registry = await Registry.open(config);
  try {
    return await use(registry);
  } finally {
    await registry.close();
  }
}
