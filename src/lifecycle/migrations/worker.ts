import type pg from 'pg';
import { connectDirectly } from '../../catalog/direct-connection.js';
import type { Config } from '../../config/config.js';
import { databaseOf, roleOf, schemaOf } from '../../tenants/placement.js';
import { Registry } from '../../tenants/registry.js';
import { isWhole, type TenantRecord } from '../../tenants/tenant-record.js';
import type { Endpoint } from '../../wire/endpoint.js';
import { interrupt } from '../backends.js';
import { connectInside, homeOf, type Location, locate, needsHost, type Visit } from '../location.js';
import { schemaOid } from '../storage/own-schema.js';

const UNDEFINED_DATABASE = '3D000';

/** Holds one connection to where it last worked, one as the last tenant's role, and one for tenants' locks. */
export class Worker {
  #current: { key: string; endpoint: Endpoint; client: pg.Client } | undefined;
  #inside: { endpoint: Endpoint; client: pg.Client } | undefined;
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

  async visit(at: Location): Promise<Visit> {
    await this.#inside?.client.end();
    this.#inside = undefined;
    if (!roleOf(at)) return { client: await this.connect(at.endpoint, databaseOf(at)) };
    const host = needsHost(at) ? await this.connect(at.endpoint) : undefined;
    await host?.query('SET search_path = pg_catalog, pg_temp');
    this.#inside = { endpoint: at.endpoint, client: await connectInside(at) };
    this.#signal?.throwIfAborted();
    return { client: this.#inside.client, host };
  }

  /** The tenant is read again under its lock, as it may have been moved or dropped meanwhile. */
  async holding(
    name: string,
    work: (tenant: TenantRecord, at: Location, registry: Registry) => Promise<void>,
  ): Promise<void> {
    this.#registry ??= await Registry.open(this.#config);
    this.#signal?.throwIfAborted();
    const unlock = await this.#registry.lock(name, Infinity);
    try {
      const tenant = await this.#registry.find(name);
      if (tenant && isWhole(tenant)) await work(tenant, locate(tenant, this.#config), this.#registry);
    } finally {
      await unlock();
    }
  }

  /** Makes whatever it is doing or waiting for fail. */
  async stop(): Promise<void> {
    for (const open of [this.#inside, this.#current]) if (open) await interrupt(open.endpoint, open.client);
    await this.close();
  }

  async close(): Promise<void> {
    await Promise.allSettled([this.#current?.client.end(), this.#inside?.client.end(), this.#registry?.close()]);
    this.#current = this.#inside = this.#registry = undefined;
  }
}

/** A connection to the tenant's location, or nothing if a configured tenant has no schema or database yet. */
export async function reach(worker: Worker, tenant: TenantRecord, at: Location): Promise<Visit | undefined> {
  const [schema, database] = [schemaOf(at), databaseOf(at)];
  try {
    const visit = await worker.visit(at);
    if (schema === undefined || (await schemaOid(visit.client, schema)) !== undefined) return visit;
  } catch (error) {
    if (database === undefined || (error as { code?: string }).code !== UNDEFINED_DATABASE) throw error;
  }
  if (tenant.configured) return undefined;
  throw new Error(`its ${at.kind} "${homeOf(at)}" does not exist`);
}
