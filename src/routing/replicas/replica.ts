import { performance } from 'node:perf_hooks';
import { describeAddress, describeFailure } from '../../catalog/direct-connection.js';
import { Pool, type PoolOptions } from '../../pool/pool.js';
import { Probe, type Reading } from '../../pool/probe.js';
import { withParameter } from '../../pool/reported-parameters.js';
import type { ServerConnection } from '../../pool/server-connection.js';
import { openSession } from '../../pool/server-login.js';
import type { SettingValues } from '../../pool/settings.js';
import type { ReplicaState } from '../../telemetry/metrics.js';
import { type Endpoint, parseEndpoint } from '../../wire/endpoint.js';
import {
  CLUSTER_SQL,
  type Mark,
  type PrimaryLog,
  type PrimaryState,
  parsePosition,
  SETTINGS_SQL,
} from './primary-log.js';

interface Row {
  readonly replayed: string | null;
  readonly cluster: string;
  readonly instance: string;
  /** The timeline that it receives, which only `pg_read_all_stats` may see, and the last that it has recorded. */
  readonly receiving: number | null;
  readonly recorded: number;
  readonly settings: PrimaryState['settings'];
  /** The backends that wait for a lock, which only replay can free. */
  readonly blocked: readonly number[];
}

/** Tells one server from another behind the same address, and a database with another isolation level. */
const INSTANCE = `pg_catalog.concat(EXTRACT(epoch FROM pg_catalog.pg_postmaster_start_time()),
  pg_catalog.current_setting('default_transaction_isolation'))`;

const QUESTION = `SELECT CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() END AS replayed,
  ${CLUSTER_SQL} AS cluster, ${INSTANCE} AS instance, ${SETTINGS_SQL} AS settings,
  (pg_stat_get_wal_receiver()).received_tli AS receiving,
  ARRAY(SELECT pid FROM pg_stat_get_activity(NULL) WHERE wait_event_type = 'Lock') AS blocked,
  greatest((pg_control_checkpoint()).timeline_id, (pg_control_recovery()).min_recovery_end_timeline) AS recorded`;

const MAX_MARKS = 256;
/** After a failed login, a database's reads stay away for this long. */
const REST_MS = 2000;
const NEVER = Number.NEGATIVE_INFINITY;

export const anotherCluster = (own: string, primary: string) =>
  `it belongs to another cluster: its system identifier is ${own}, and the primary's is ${primary}`;

/** One of a server's replicas: its pool, and how much of the primary's past it is known to have. */
export class Replica {
  readonly address: string;
  readonly pool: Pool;
  readonly probe: Probe<Row>;
  /** On each connection of its pool that is not retired, it has every commit that was acknowledged before this time. */
  freshAsOf = NEVER;
  /** Why it gets no reads, if it gets none. */
  problem: string | undefined = 'it has not answered yet';
  readonly #primary: PrimaryLog;
  readonly #home: Endpoint;
  readonly #databases = new WeakMap<Endpoint, { readonly endpoint: Endpoint; restsUntil: number }>();
  #known: (Row & Mark) | undefined;
  /** The marks that it has yet to reach, the oldest first. */
  #ahead: Mark[] = [];
  /** The primary's session in which it was seen to have more log than the primary. */
  #divergedIn: number | undefined;

  constructor(url: string, primary: PrimaryLog, options: PoolOptions) {
    this.address = describeAddress(url);
    this.#primary = primary;
    this.#home = parseEndpoint(url);
    this.pool = new Pool({ ...options, home: () => this.#home, open: (...login) => this.#open(...login) });
    this.probe = new Probe({
      endpoint: () => this.#home,
      question: QUESTION,
      heard: (reading) => this.#heard(reading),
      failed: (error) => this.#note(describeFailure(error)),
    });
  }

  /** The default level of its transactions, which is also the primary's. */
  get isolation(): string | undefined {
    return this.#known?.settings.default_transaction_isolation;
  }

  get state(): ReplicaState {
    const { options, activeCount, idleCount } = this.pool;
    return {
      database: options.name,
      replica: this.address,
      up: Number(this.problem === undefined),
      lagSeconds: this.lag / 1000,
      connections: activeCount + idleCount,
    };
  }

  /** When it was asked for the position that is known. */
  get askedAt(): number {
    return this.#known?.sentAt ?? performance.now();
  }

  /** For how many milliseconds it had lacked a commit by then. */
  get lag(): number {
    return Math.max(0, this.askedAt - (this.#ahead[0]?.sentAt ?? Number.POSITIVE_INFINITY));
  }

  /** Its counterpart of an endpoint on the primary. The same gives the same object. */
  endpointFor(primary: Endpoint): Endpoint {
    return this.#entryFor(primary).endpoint;
  }

  serves(primary: Endpoint, now: number): boolean {
    return this.problem === undefined && now >= this.#entryFor(primary).restsUntil;
  }

  /** Whether a read that runs on this connection is better off on the primary. */
  letsDown({ cancelKey }: ServerConnection): boolean {
    return this.problem !== undefined || this.#known?.blocked.includes(cancelKey.processId) === true;
  }

  rest(primary: Endpoint): void {
    this.#entryFor(primary).restsUntil = performance.now() + REST_MS;
  }

  marked(mark: Mark): void {
    // Without a mark, it only seems less fresh than it is.
    if (this.#ahead.length >= MAX_MARKS) this.#ahead = this.#ahead.filter((_, index) => index % 2 === 0);
    this.#ahead.push(mark);
    this.#review();
  }

  close(): void {
    this.probe.suspend();
    this.pool.close();
  }

  #entryFor(primary: Endpoint) {
    let entry = this.#databases.get(primary);
    if (!entry) {
      entry = { endpoint: { ...this.#home, database: primary.database }, restsUntil: NEVER };
      this.#databases.set(primary, entry);
    }
    return entry;
  }

  async #heard({ row, sentAt, isFirst }: Reading<Row>): Promise<void> {
    if (isFirst) {
      this.#divergedIn = undefined;
      this.#note(this.problem ?? 'its connection was lost');
    }
    const position = parsePosition(row.replayed ?? '0/0');
    const isPast = () => position > (this.#primary.latest?.inserted ?? -1n);
    // It may have changed timelines unseen. If so, it is likely to have log that the primary never wrote.
    if (row.receiving === null && isPast()) {
      const now = performance.now();
      await this.#primary.probe.ask();
      const { latest } = this.#primary;
      if (!latest || latest.sentAt < now) return;
      if (isPast()) this.#divergedIn = latest.session;
    }
    this.#known = { ...row, position, sentAt };
    this.#review();
  }

  #review(): void {
    const [known, primary] = [this.#known, this.#primary.latest];
    if (!known || !primary) return;
    this.#note(this.#problemOf(known, primary));
    if (this.problem !== undefined) return;
    const reached = this.#ahead.findLastIndex(({ position }) => position <= known.position);
    this.freshAsOf = this.#ahead[reached]?.sentAt ?? this.freshAsOf;
    this.#ahead.splice(0, reached + 1);
  }

  #problemOf({ cluster, replayed, receiving, recorded, settings }: Row, primary: PrimaryState): string | undefined {
    if (cluster !== primary.cluster) return anotherCluster(cluster, primary.cluster);
    if (replayed === null) return 'it is not a standby';
    const timeline = Math.max(receiving ?? 0, recorded);
    if (timeline !== primary.timeline) return `it is on timeline ${timeline}, and the primary on ${primary.timeline}`;
    if (this.#divergedIn === primary.session) return 'it has replayed log that the primary never wrote';
    const differing = Object.keys(settings).find((name) => settings[name] !== primary.settings[name]);
    return differing && `its ${differing} is not the primary's`;
  }

  #note(problem: string | undefined): void {
    // Nothing that was known of it, or opened to it, outlasts a problem.
    if (problem !== undefined) [this.#known, this.freshAsOf] = [undefined, NEVER];
    if (problem === this.problem) return;
    this.problem = problem;
    this.pool.noteSilence(problem !== undefined);
    const { log, name: database } = this.pool.options;
    if (problem === undefined) log.info({ database, replica: this.address }, 'a replica takes reads');
    else log.warn({ database, replica: this.address, cause: problem }, 'a replica takes no reads');
  }

  /** If the probe is answered after the login, and by the same server, that server has not restarted in between. */
  async #open(endpoint: Endpoint, context: SettingValues): Promise<ServerConnection> {
    const server = await openSession(endpoint, context, async (login) => {
      const instance = await login.ask(`SELECT ${INSTANCE}`);
      await this.probe.ask();
      if (instance === this.#known?.instance) return;
      login.close();
      throw new Error(
        `the replica ${this.address} is not as it was last seen, or its address leads to several servers`,
      );
    });
    // Drivers would take the proxy for a standby.
    server.parameters = withParameter(server.parameters, 'in_hot_standby', 'off');
    return server;
  }
}
