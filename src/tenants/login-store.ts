import type { ClientBase } from 'pg';
import { commitOrRollBack } from '../catalog/transaction.js';
import { isStorable } from '../config/attributes.js';
import { LOGINS_VERSION } from './login-format.js';
import type { LoginRow, LoginSettings } from './logins.js';
import { install, readHead, upgradeTo } from './registry-format.js';

/** The registry's logins, for commands. */
export class LoginStore {
  readonly #client: ClientBase;

  constructor(client: ClientBase) {
    this.#client = client;
  }

  /** All of them by name, or those among `names`. */
  read(names?: readonly string[]): Promise<Map<string, LoginRow>> {
    return this.#select('$1::text[] IS NULL OR name = ANY ($1)', names?.filter(isStorable));
  }

  /** Those that may act for this tenant. */
  reaching(tenant: string): Promise<Map<string, LoginRow>> {
    const forms = isStorable(tenant) ? [{ tenant }, { tenants: [tenant] }, { tenants: 'all' }] : [];
    return this.#select('settings @> ANY ($1::jsonb[])', forms);
  }

  /** Says whether the tables were missing. */
  async install(): Promise<boolean> {
    if (await this.#isInstalled()) return false;
    await install(this.#client);
    await upgradeTo(this.#client, LOGINS_VERSION);
    return true;
  }

  /** Runs `work` in a transaction, during which no one else changes a tenant or a login. */
  alone<T>(work: (saltKey: Buffer) => Promise<T>): Promise<T> {
    return commitOrRollBack(this.#client, 'BEGIN', async () => {
      const { rows } = await this.#client.query<{ epoch: string }>('SELECT epoch FROM partywall.registry FOR UPDATE');
      return work(Buffer.from(rows[0]?.epoch ?? ''));
    });
  }

  async insert(name: string, settings: LoginSettings, verifier: string): Promise<void> {
    const sql = 'INSERT INTO partywall.logins (name, settings, verifier) VALUES ($1, $2, $3)';
    await this.#client.query(sql, [name, JSON.stringify(settings), verifier]);
  }

  async update({ name, verifier, former_verifier, former_until }: LoginRow): Promise<void> {
    const sql = 'UPDATE partywall.logins SET verifier = $2, former_verifier = $3, former_until = $4 WHERE name = $1';
    await this.#client.query(sql, [name, verifier, former_verifier, former_until]);
  }

  async remove(name: string): Promise<void> {
    await this.#client.query('DELETE FROM partywall.logins WHERE name = $1', [name]);
  }

  async #select(condition: string, value: unknown): Promise<Map<string, LoginRow>> {
    if (!(await this.#isInstalled())) return new Map();
    const sql = `SELECT to_json(l) AS row FROM partywall.logins l WHERE ${condition} ORDER BY name`;
    const { rows } = await this.#client.query<{ row: LoginRow }>(sql, [value]);
    return new Map(rows.map(({ row }) => [row.name, row]));
  }

  async #isInstalled(): Promise<boolean> {
    return ((await readHead(this.#client))?.version ?? 0) >= LOGINS_VERSION;
  }
}
