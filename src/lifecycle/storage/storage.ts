import type pg from 'pg';
import type { Placement } from '../../tenants/placement.js';
import type { Metadata, Progress } from '../../tenants/tenant-record.js';
import type { History } from '../history.js';
import type { Location, Visit } from '../location.js';
import type { TenantTable } from '../rows/shared-tables.js';
import type { RebuildSql } from '../structure/rebuild.js';
import type { Structure } from '../structure/structure.js';
import type { Marker } from './markers.js';
import type { CarriedTable, Part } from './parts.js';

/** One tenant's data on one server. Each kind of placement implements it, and `storageOf` picks which. */
export interface Storage {
  /** Makes it, with the tenant's partitions, and fills it. On failure it removes what it made. */
  create(fill: Fill, options: CreateOptions): Promise<void>;
  /** What is already gone is no error. With `only`, it removes just what an unfinished `create` made. */
  drop(only?: Progress): Promise<void>;
  /** All of it, as of one snapshot. Nothing is read until the first part is asked for. */
  read(metadata: Metadata, holder?: pg.Client, recast?: Recast): AsyncGenerator<Part>;
  /** Makes it from what `read` gave. */
  load(parts: AsyncGenerator<Part>, arrival: Arrival): Promise<void>;
  /**
   * Blocks the tenant's writes in Postgres while `copy` runs, then closes it for good, so that a proxy that missed
   * the move loses nothing. Until that one commit, the death of this process lets the writes go on.
   */
  fence(copy: Copy): Promise<void>;

  /** Throws if the tenant's id would leave it with nowhere to put a row. */
  checkId?(): Promise<void>;
  readonly at: Location;
  readonly contents: Contents;
  readonly home: Home;
}

/** What travels. `from` is what follows FROM in the query for a table's rows, which the host reads if `isHosted`. */
export interface Cargo {
  readonly structure: Structure | null;
  readonly history: History;
  readonly tables: readonly { readonly table: CarriedTable; readonly from: string; readonly isHosted: boolean }[];
}

/** Gives the tenant as another kind of storage takes it. The visit is in the snapshot's transaction. */
export type Recast = (visit: Visit, shared: readonly TenantTable[]) => Promise<Cargo>;

/** For a tenant with a role, `holder` is the connection that has its tables locked, and is for `read`. */
export type Copy = (holder: pg.Client | undefined) => Promise<void>;

/** What a kind's storage consists of. */
export interface Contents {
  /** The tables that it shares with other tenants. Outside a transaction. */
  sharedTables(client: pg.Client): Promise<TenantTable[]>;
  /** As LOCK takes them. */
  ownTables(client: pg.Client): Promise<string[]>;
  capture(client: pg.Client): Promise<{ structure: Structure | null; tables: CarriedTable[] }>;
  /** `structure` may come from a file, so it is checked. */
  rebuild(structure: unknown): RebuildSql;
  /** Whether a table that is carried as the tenant's own would land in its storage. */
  owns(table: CarriedTable): boolean;
  /** Whether its rows can take numbers from sequences that do not travel with it. */
  readonly sharesSequences: boolean;
}

/** The schema or database that holds a tenant, seen from the URL's own database. A row tenant's is never found. */
export interface Home {
  oid(host: pg.Client): Promise<number | undefined>;
  rename?(host: pg.Client, to: string): Promise<void>;
  /** Puts what a move marked back in service. The marker's names count, since the tenant's may have changed. */
  reopen(host: pg.Client, marker: Marker): Promise<void>;
  /** Removes what a move marked: a copy that was not taken into use, or a source that was left. */
  discard(host: pg.Client, marker: Marker): Promise<void>;
}

/** Puts a new tenant's structure and rows in place. The two are those of a `Visit`, and in no transaction. */
export type Fill = (client: pg.Client, host?: pg.Client) => Promise<void>;

/** Opens new storage to the tenants' role. `wholeDatabase` says that tables outside the tenant's schema are new too. */
export type Harden = (client: pg.Client, placement: Placement, wholeDatabase: boolean) => Promise<void>;

export interface CreateOptions {
  readonly harden?: Harden | undefined;
  /** Told of each thing before it comes to exist under the tenant's name, so that a killed attempt can be undone. */
  readonly record?: (progress: Progress) => Promise<void>;
  /** Whether `fill` adds rows to shared tables. */
  readonly fillsRows?: boolean;
}

/**
 * An import is a `create`, and is undone as one. A moving tenant's record still describes its source, so its copy
 * is committed together with a marker, by which it is found again.
 */
export type Arrival = ({ readonly by: 'import' } & CreateOptions) | { readonly by: 'move' };
