import type { Registry } from 'prom-client';

export type MetricsSnapshot = Awaited<ReturnType<Registry['getMetricsAsJSON']>>;

export type TimeoutKind = 'statement' | 'transaction' | 'idle_in_transaction';

/** Where a read that may run on a replica ran: there, or else on the primary for this cause. */
export type ReadOutcome = 'replica' | 'lagging' | 'unavailable' | 'failed' | 'too_large';

export interface ReplicaState {
  readonly database: string;
  readonly replica: string;
  readonly up: number;
  readonly lagSeconds: number;
  readonly connections: number;
}

/** One tenant's counters. A session looks it up once, so that counting a statement needs no label look-up. */
export interface TenantMeter {
  statement(seconds: number): void;
  /** Rows and their bytes, on their way to the client. */
  returned(rows: number, bytes: number): void;
  /** Bytes from the client. */
  received(bytes: number): void;
  refusal(reason: string): void;
  timeout(kind: TimeoutKind): void;
}

/** Read at each scrape. */
export interface Gauges {
  clients(): Readonly<Record<'idle' | 'waiting' | 'active', number>>;
  /** Texts that wait for a planning thread, and those that have one. */
  planning(): Readonly<Record<'waiting' | 'active', number>>;
  reachability(): ReadonlyMap<string, boolean>;
  paused?(): ReadonlyMap<string, boolean>;
  /** `held` is in bytes, and has no tenant for a client that has chosen none. */
  memory?(): {
    readonly budget: number;
    readonly held: readonly (readonly [tenant: string | undefined, bytes: number])[];
    readonly refusals: Readonly<Record<string, number>>;
  };
  replicas?(): readonly ReplicaState[];
  servers(): readonly { readonly database: string; readonly state: 'idle' | 'active'; readonly count: number }[];
}

export interface Metrics {
  /** `undefined` stands for a client that has chosen no tenant. */
  tenant(name: string | undefined): TenantMeter;
  poolWait(seconds: number): void;
  replicaRead(database: string, outcome: ReadOutcome): void;
  planningWait(seconds: number): void;
  planCacheHit(): void;
  planCacheMiss(): void;
  login(result: 'accepted' | 'rejected'): void;
  reload(result: 'applied' | 'failed'): void;
  workerRestart(): void;
  /** How many moves were cut short, and cannot be cleared up. */
  stuckMoves(count: number): void;
  /** From now on, reports every tenant but these among the others. */
  labelOnly(tenants: ReadonlySet<string>): void;
  watch(gauges: Gauges): void;
  readonly contentType: string;
  render(): Promise<string>;
  /** The same figures as data. */
  snapshot(): Promise<MetricsSnapshot>;
}
