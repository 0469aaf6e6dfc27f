import { isDeepStrictEqual } from 'node:util';
import { describeFailure } from '../catalog/direct-connection.js';
import { Rounds } from '../catalog/rounds.js';
import type { Config } from '../config/config.js';
import { canonicalId, tenantNameProblem } from '../config/tenant-identity.js';
import type { Logger } from '../telemetry/log.js';
import { within } from '../wire/no-answer.js';
import { Logins } from './logins.js';
import { RegistryWatch } from './registry-watch.js';
import { mergeTenant, registryUrl, type Tenant, type TenantRecord } from './tenant-record.js';

const POLL_MS = 500;
/** Clients are waiting, so the end of a hold should be seen soon. */
const POLL_WHILE_HELD_MS = 50;
const REST_MS = 25;
/** A registry that has fallen silent must not hold up clients whose tenants are elsewhere. */
const REFRESH_WAIT_MS = 3000;

/** What the directory needs of the proxy that it serves. */
export interface DirectoryUser {
  /** Whether any transaction that has worked for this tenant is still open. */
  isBusy(name: string): boolean;
  /** `before` is how these tenants were until now; a new tenant is not among them. */
  changed(before: readonly Tenant[]): void;
  /** A login has changed or gone. */
  loginsChanged?(): void;
  /** Resolves, with true unless it failed, once no statement will be planned by a catalog from before the call. */
  renewCatalogs?(): Promise<boolean>;
}

/** The tenants and logins that the proxy knows. A tenant is the same object until something about it changes. */
export class TenantDirectory {
  /** Grows with every change. */
  generation = 0;
  /** A reload replaces it. */
  logins: Logins;
  readonly #tenants = new Map<string, Tenant>();
  readonly #spellings = new Map<string, Set<string>>();
  readonly #rounds = new Rounds(REST_MS, () => this.#look());
  readonly #watch: RegistryWatch;
  #configuredIds: ReadonlySet<string>;
  #change: { readonly promise: Promise<void>; readonly resolve: () => void } | undefined;
  #timer: NodeJS.Timeout | undefined;
  #failure: string | undefined;
  #closed = false;
  #resting = false;
  #config: Config;
  readonly #user: DirectoryUser;
  readonly #log: Logger;

  /** The first reading must succeed: without it, a suspended or moved tenant would be served as it once was. */
  static async open(config: Config, user: DirectoryUser, log: Logger): Promise<TenantDirectory> {
    const directory = new TenantDirectory(config, user, log);
    const apply = (names: Set<string>) => directory.#apply(new Set([...config.tenants.keys(), ...names]));
    await directory.#watch.read(apply).catch((error: unknown) => {
      throw new Error(`cannot read the tenant registry: ${describeFailure(error)}`);
    });
    directory.#schedule();
    return directory;
  }

  private constructor(config: Config, user: DirectoryUser, log: Logger) {
    this.#config = config;
    this.#user = user;
    this.#log = log;
    this.#watch = new RegistryWatch(
      registryUrl(config),
      async () => (await user.renewCatalogs?.()) ?? true,
      () => void this.#rounds.join(),
    );
    this.#configuredIds = idsOf(config);
    this.logins = this.#loginsUnder(config);
  }

  /** What the salts of the registry's logins are made from, if there is a registry. */
  get saltKey(): Buffer | undefined {
    return this.#watch.epoch === undefined ? undefined : Buffer.from(this.#watch.epoch);
  }

  find(name: string): Tenant | undefined {
    return this.#tenants.get(name);
  }

  /** Every tenant that a host name's label could mean. */
  findIgnoringCase(label: string): Tenant[] {
    return [...(this.#spellings.get(label.toLowerCase()) ?? [])].flatMap((name) => this.find(name) ?? []);
  }

  list(): Tenant[] {
    return [...this.#tenants.values()];
  }

  /** The tenants whose move no longer holds their clients, and has not been cleared up. */
  unfinishedMoves(): Set<string> {
    return new Set([...this.#watch.moves].filter((name) => !this.#watch.holds.has(name)));
  }

  /** Resolves once a look at the registry that began after this call has ended, failed or taken too long. */
  async refresh(): Promise<void> {
    // While the registry is down, a client must not wait out each attempt to connect.
    // While it is paused, it may be half restored, and any stranger could have it read with a wrong password.
    if (this.#failure === undefined && !this.#resting) await this.readChange();
  }

  /** As `refresh`, for one who has just written to the registry, and so knows that it is there. */
  readChange(): Promise<void> {
    return within(REFRESH_WAIT_MS, this.#rounds.join()).catch(() => {});
  }

  /** Resolves when `generation` next grows. */
  nextChange(): Promise<void> {
    if (!this.#change) {
      let resolve = () => {};
      const promise = new Promise<void>((settle) => {
        resolve = settle;
      });
      this.#change = { promise, resolve };
    }
    return this.#change.promise;
  }

  reconfigure(config: Config): void {
    const names = new Set([...this.#tenants.keys(), ...config.tenants.keys(), ...this.#watch.rows.keys()]);
    this.#config = config;
    this.#configuredIds = idsOf(config);
    this.logins = this.#loginsUnder(config);
    if (this.#watch.url !== registryUrl(config)) {
      this.#watch.url = registryUrl(config);
      void this.#watch.disconnect();
    }
    this.#apply(names);
  }

  /** Stops polling, and gives up the connection. A `readChange` still looks once. */
  async rest(): Promise<void> {
    this.#resting = true;
    await within(REFRESH_WAIT_MS, this.#rounds.join()).catch(() => this.#watch.disconnect());
  }

  /** Polls again. It rejects unless the registry has been read, as tenants may have changed meanwhile. */
  async catchUp(): Promise<void> {
    this.wake();
    await this.#rounds.join();
    if (this.#failure !== undefined) throw new Error(`cannot read the tenant registry: ${this.#failure}`);
  }

  wake(): void {
    this.#resting = false;
    this.#schedule();
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    await this.#watch.close();
  }

  async #look(): Promise<void> {
    if (this.#closed) return;
    try {
      await this.#watch.read((names, loginsChanged) => {
        this.#apply(names);
        if (loginsChanged) this.#user.loginsChanged?.();
      });
      await this.#watch.confirm((name) => this.#user.isBusy(name));
      if (this.#failure !== undefined) this.#log.info('the tenant registry can be read again');
      this.#failure = undefined;
    } catch (error) {
      const cause = describeFailure(error);
      if (cause !== this.#failure && !this.#closed)
        this.#log.warn({ cause }, 'cannot read the tenant registry; serving the tenants already known');
      this.#failure = cause;
    }
    if (this.#resting) await this.#watch.disconnect();
    this.#schedule();
  }

  #loginsUnder(config: Config): Logins {
    return new Logins(config, this.#watch.logins, (login, cause) =>
      this.#log.error({ login, cause }, 'a login in the registry is not served'),
    );
  }

  #schedule(): void {
    clearTimeout(this.#timer);
    if (this.#closed || this.#resting) return;
    const hurry = this.#watch.holds.size > 0 && this.#failure === undefined;
    this.#timer = setTimeout(() => void this.#rounds.join(), hurry ? POLL_WHILE_HELD_MS : POLL_MS).unref();
  }

  #apply(names: ReadonlySet<string>): void {
    const before: Tenant[] = [];
    let changed = false;
    for (const name of names) {
      const [old, now] = [this.find(name), this.#servable(name)];
      if (isDeepStrictEqual(old, now)) continue;
      changed = true;
      if (old) before.push(old);
      this.#store(name, now);
    }
    if (!changed) return;
    this.generation += 1;
    this.#change?.resolve();
    this.#change = undefined;
    if (before.length > 0) this.#user.changed(before);
  }

  #store(name: string, tenant: Tenant | undefined): void {
    const folded = name.toLowerCase();
    const spellings = this.#spellings.get(folded) ?? new Set();
    if (tenant) {
      this.#tenants.set(name, tenant);
      this.#spellings.set(folded, spellings.add(name));
      return;
    }
    this.#tenants.delete(name);
    spellings.delete(name);
    if (spellings.size === 0) this.#spellings.delete(folded);
  }

  #servable(name: string): Tenant | undefined {
    const record = mergeTenant(this.#config, name, this.#watch.rows.get(name), this.#watch.holds.has(name));
    if (!record) return undefined;
    const { id, isolation, database, ownDatabase, role, became, timeouts, limits, state } = record;
    if (state === 'creating' || state === 'dropping') return undefined;
    const cause = this.#problemWith(record);
    if (cause === undefined)
      return { name, id, isolation, database, ownDatabase, role, became, timeouts, limits, state };
    this.#log.error({ tenant: name, cause }, 'a tenant in the registry is not served');
    return undefined;
  }

  #problemWith({ name, id, database, configured }: TenantRecord): string | undefined {
    if (!this.#config.databases.has(database)) return `there is no database "${database}" under databases`;
    if (configured) return undefined;
    if (id !== undefined && this.#configuredIds.has(canonicalId(id))) return 'a tenant in the config has the same id';
    return tenantNameProblem(name, this.#config.rules.schemaPrefix);
  }
}

const idsOf = ({ tenants }: Config) =>
  new Set([...tenants.values()].flatMap(({ id }) => (id === undefined ? [] : canonicalId(id))));
