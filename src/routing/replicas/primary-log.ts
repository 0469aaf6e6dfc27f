import { Probe, type Reading } from '../../pool/probe.js';
import type { Endpoint } from '../../wire/endpoint.js';
import type { UpstreamLogin } from '../../wire/upstream-login.js';

/** Those of a server's own settings that change what a read gives. */
const SETTINGS = [
  'default_transaction_isolation',
  'TimeZone',
  'DateStyle',
  'IntervalStyle',
  'default_text_search_config',
  'extra_float_digits',
  'bytea_output',
  'lc_monetary',
  'lc_numeric',
  'lc_time',
];
export const SETTINGS_SQL = `json_build_object(${SETTINGS.map((name) => `'${name}', current_setting('${name}')`)})`;
export const CLUSTER_SQL = '(SELECT system_identifier::text FROM pg_control_system())';

interface Row {
  readonly inserted: string;
  readonly flushed: string;
  readonly file: string;
  readonly snapshot: string;
}

export interface Constants {
  readonly cluster: string;
  readonly page: number;
  readonly segment: number;
}

/** A replica that has replayed up to `position` has every commit that was acknowledged before `sentAt`. */
export interface Mark {
  readonly sentAt: number;
  readonly position: bigint;
}

/** What the primary last said. */
export interface PrimaryState extends Mark {
  readonly inserted: bigint;
  readonly cluster: string;
  readonly timeline: number;
  readonly settings: Readonly<Record<string, string>>;
  /** Counts the connections that it has been asked on. */
  readonly session: number;
}

const QUESTION = `SELECT pg_current_wal_insert_lsn() AS inserted, pg_current_wal_flush_lsn() AS flushed,
  pg_walfile_name(pg_current_wal_lsn()) AS file, pg_current_snapshot() AS snapshot, ${SETTINGS_SQL} AS settings`;
const CONSTANTS = `SELECT json_build_object('cluster', ${CLUSTER_SQL}, 'page', wal_block_size,
  'segment', bytes_per_wal_segment) FROM pg_control_init()`;

const PAGE_HEADER = 24n;
const SEGMENT_HEADER = 40n;
/** By default, Postgres flushes what it means to flush within 200 ms. */
const UNFLUSHED_MS = 250;

export function parsePosition(text: string): bigint {
  const [high, low] = text.split('/');
  return (BigInt(`0x${high}`) << 32n) + BigInt(`0x${low}`);
}

/** After a record that fills its page, the next goes behind a header, which no replay reaches until then. */
export function endOfLastRecord(inserted: bigint, { page, segment }: Omit<Constants, 'cluster'>): bigint {
  if (inserted % BigInt(segment) === SEGMENT_HEADER) return inserted - SEGMENT_HEADER;
  return inserted % BigInt(page) === PAGE_HEADER ? inserted - PAGE_HEADER : inserted;
}

/** Follows how far the primary has written its log. */
export class PrimaryLog {
  readonly probe: Probe<Row & Pick<PrimaryState, 'settings'>>;
  latest: PrimaryState | undefined;
  #constants: Constants | undefined;
  #snapshot: string | undefined;
  #unflushed: Mark | undefined;

  constructor(endpoint: () => Endpoint, marked: (state: PrimaryState) => void, failed: (error: Error) => void) {
    this.probe = new Probe({
      endpoint,
      question: QUESTION,
      heard: async (reading, login) => {
        if (reading.isFirst) this.#constants = JSON.parse((await login.ask(CONSTANTS)) ?? '');
        this.latest = this.#stateOf(reading, this.#constants as Constants);
        marked(this.latest);
        await this.#haveFlushed(this.latest, parsePosition(reading.row.flushed), login);
      },
      failed,
    });
  }

  #stateOf(
    { row, sentAt, isFirst }: Reading<Row & Pick<PrimaryState, 'settings'>>,
    constants: Constants,
  ): PrimaryState {
    const inserted = parsePosition(row.inserted);
    // While no transaction ends, nothing that is logged can change a read.
    const unchanged = !isFirst && row.snapshot === this.#snapshot ? this.latest : undefined;
    this.#snapshot = row.snapshot;
    return {
      sentAt,
      position: unchanged?.position ?? endOfLastRecord(inserted, constants),
      inserted,
      cluster: constants.cluster,
      timeline: Number.parseInt(row.file.slice(0, 8), 16),
      settings: row.settings,
      session: (this.latest?.session ?? 0) + Number(isFirst),
    };
  }

  /** Replicas get only what is flushed, and an idle primary leaves a record that is no commit in its buffers. */
  async #haveFlushed({ position, sentAt }: Mark, flushed: bigint, login: UpstreamLogin): Promise<void> {
    if (this.#unflushed && this.#unflushed.position <= flushed) this.#unflushed = undefined;
    if (position > flushed) this.#unflushed ??= { position, sentAt };
    if (!this.#unflushed || sentAt - this.#unflushed.sentAt < UNFLUSHED_MS) return;
    this.#unflushed = undefined;
    // A transaction with an id has a commit record, even if it changes nothing.
    await login.ask('SELECT pg_current_xact_id()');
  }
}
