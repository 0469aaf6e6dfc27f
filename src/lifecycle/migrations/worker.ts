import type pg from 'pg';
import { connectDirectly } from '../../catalog/direct-connection.js';
import type { Config } from '../../config/config.js';
import { databaseOf, schemaOf } from '../../tenants/placement.js';
import { Registry } from '../../tenants/registry.js';
import { isWhole, type TenantRecord } from '../../tenants/tenant-record.js';
import type { Endpoint } from '../../wire/endpoint.js';
import { interrupt } from '../backends.js';
import { homeOf, type Location, locate } from '../location.js';

const UNDEFINED_DATABASE = '3D000';

/** Holds one connection to where it last worked, and one for tenants' locks. */
export class Worker {
  #current: { key: string; endpoint: Endpoint; client: pg.Client } | undefined;
  #registry: Registry | undefined;
  readonly #config: Config;
  readonly #signal: AbortSignal | undefined;

  constructor(config: Config, signal?: AbortSignal) {
    this.#signal = signal;
    this.#config = config;
  }

  async connect(endpoint: Endpoint, database?: string): Promise<pg.Client> {
    const key = JSON.stringify([endpoint, database]);
    if (this.#current?.key === key) return this.#current.client;
    await this.#current?.client.end();
    this.#current = undefined;
    this.#current = { key, endpoint, client: await connectDirectly(endpoint, { database }) };
    this.#signal?.throwIfAborted();
    return this.#current.client;
  }

  /** The tenant is read again under its lock, as it may have been moved or dropped meanwhile. */
  async holding(name: string, work: (tenant: TenantRecord, at: Location) => Promise<void>): Promise<void> {
    this.#registry ??= await Registry.open(this.#config);
    this.#signal?.throwIfAborted();
    const unlock = await this.#registry.lock(name, Infinity);
    try {
      const tenant = await this.#registry.find(name);
      if (tenant && isWhole(tenant)) await work(tenant, locate(tenant, this.#config));
    } finally {
      await unlock();
    }
  }

  /** Makes whatever it is doing or waiting for fail. */
  async stop(): Promise<void> {
    if (this.#current) await interrupt(this.#current.endpoint, this.#current.client);
    await this.close();
  }

  async close(): Promise<void> {
    await Promise.allSettled([this.#current?.client.end(), this.#registry?.close()]);
    this.#current = this.#registry = undefined;
  }
}

/** A connection to the tenant's location, or nothing if a configured tenant has no schema or database yet. */
export async function reach(worker: Worker, tenant: TenantRecord, at: Location): Promise<pg.Client | undefined> {
  const [schema, database] = [schemaOf(at), databaseOf(at)];
  try {
    const client = await worker.connect(at.endpoint, database);
    if (schema === undefined) return client;
    const { rowCount } = await client.query('SELECT FROM pg_catalog.pg_namespace WHERE nspname = $1', [schema]);
    if (rowCount === 1) return client;
  } catch (error) {
    if (database === undefined || (error as { code?: string }).code !== UNDEFINED_DATABASE) throw error;
  }
  if (tenant.configured) return undefined;
  throw new Error(`its ${at.kind} "${homeOf(at)}" does not exist`);
}
