import type { Config, Isolation, TenantConfig } from '../config/config.js';
import { databaseOf, type OwnRole, placementOf } from './placement.js';

export interface Tenant extends TenantConfig {
  /** While it is `moving`, its clients wait before they start work. */
  readonly state: 'active' | 'suspended' | 'moving';
  /** The name of a database tenant's own database, on the server that `database` points to. */
  readonly ownDatabase: string | undefined;
  readonly role?: OwnRole | undefined;
  /** Its kind, if it got that from another. A schema or database then began as a copy of the shared tables. */
  readonly became?: Isolation | undefined;
}

export type Metadata = Readonly<Record<string, unknown>>;

/** What unfinished work has done, so that the next attempt can finish or undo just that. */
export interface Progress {
  /** The oid of the schema or database that it made, or is renaming. */
  readonly storage?: number;
  /** The oids of the partitions that it made. */
  readonly partitions?: readonly number[];
  /** Every row that has the tenant's id is its doing. */
  readonly rows?: boolean;
  readonly renamingTo?: string;
  /** The role that it made for the tenant, which is not yet served as that role. */
  readonly role?: OwnRole;
  /** Entries of `databases` where a move may have left something, and the kind that it changes to. */
  readonly move?: { readonly from: string; readonly to: string; readonly isolation?: Isolation };
}

export interface TenantRecord extends Omit<Tenant, 'state'> {
  /** Proxies treat a tenant that is `creating` or `dropping` as absent. */
  readonly state: Tenant['state'] | 'creating' | 'dropping';
  readonly metadata: Metadata;
  /** It is defined in the config file. */
  readonly configured: boolean;
  readonly progress?: Progress;
}

/** False for what an unfinished create or drop has left. */
export const isWhole = (tenant: TenantRecord): tenant is TenantRecord & Tenant =>
  tenant.state !== 'creating' && tenant.state !== 'dropping';

/** A row of `partywall.tenants`. */
export interface TenantRow {
  readonly name: string;
  readonly id: string | null;
  readonly isolation: Isolation;
  readonly database: string;
  readonly own_database: string | null;
  /** Since version 2. */
  readonly role?: OwnRole | null;
  /** Since version 3. It overrides the config's `isolation`. */
  readonly became?: Isolation | null;
  readonly state: Exclude<TenantRecord['state'], 'moving'>;
  readonly metadata?: Metadata;
  readonly from_config: boolean;
  readonly placed: boolean;
  readonly hold: number | null;
  readonly progress?: Progress;
}

export function registryUrl({ databases }: Config): string {
  const [first] = databases.values();
  if (!first) throw new Error('the config has no database');
  return first.url;
}

/** One tenant from what the config and the registry say. `held` is whether the row's hold is still in force. */
export function mergeTenant(config: Config, name: string, row?: TenantRow, held = false): TenantRecord | undefined {
  const configured = config.tenants.get(name);
  const first =
    configured ?? (row && { name, id: row.id ?? undefined, isolation: row.isolation, database: row.database });
  if (!first) return undefined;
  const base = row?.became ? { ...first, isolation: row.became, became: row.became } : first;
  const placed = row?.placed ? row : undefined;
  // Taking a tenant out of the config file must end its service, even if it left a row here.
  const state = row?.from_config && !configured && row.state === 'active' ? 'suspended' : (row?.state ?? 'active');
  return {
    timeouts: {},
    limits: {},
    ...base,
    database: placed?.database ?? base.database,
    ownDatabase: databaseOf(placementOf({ ...base, ownDatabase: placed?.own_database ?? undefined }, config)),
    ...(row?.role && base.isolation !== 'row' && { role: row.role }),
    state: held && state === 'active' ? 'moving' : state,
    metadata: row?.metadata ?? {},
    configured: configured !== undefined,
    progress: row?.progress ?? {},
  };
}
