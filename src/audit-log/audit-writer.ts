import type { Logger } from '../telemetry/log.js';
import { AuditFile } from './audit-file.js';
import type { AuditEvent, AuditLog } from './audit-log.js';

const FORMAT_VERSION = 1;

/** Failures cost their sender nothing, so each sender gets this many lines a second, and the rest are counted. */
const MAX_FAILURES_A_SECOND = 100;

/** Gives a statement's fingerprint and its text without constants, or nothing. It never rejects. */
export type Digest = (sql: string, sender: string) => Promise<{ fingerprint: string; text: string } | undefined>;

export interface AuditOptions {
  /** Without it, records go to `log`. */
  readonly path: string | undefined;
  readonly log: Logger;
  readonly digest?: Digest;
}

export class AuditWriter implements AuditLog {
  readonly #file: AuditFile | undefined;
  readonly #mainLog: Logger;
  readonly #digest: Digest | undefined;
  readonly #pending = new Set<Promise<unknown>>();
  readonly #failures = new Map<string, { readonly about: object; count: number }>();
  #timer: NodeJS.Timeout | undefined;

  /** Throws if the file cannot be opened. */
  constructor({ path, log, digest }: AuditOptions) {
    // Turning the chatter down must not turn the audit off.
    this.#mainLog = log.child({}, { level: log.level === 'silent' ? 'silent' : 'info' });
    this.#digest = digest;
    this.#file = path === undefined ? undefined : new AuditFile(path, log, (record) => this.#toMainLog(record));
  }

  record(event: AuditEvent): void {
    if (this.#isFlood(event)) return;
    const { sql, ...fields } = { sql: undefined, ...event };
    const record = stamped(fields);
    if (sql === undefined || !this.#digest) {
      this.#write(record);
      return;
    }
    const writing = this.#digest(sql, JSON.stringify([event.event, event.login, event.tenant])).then((digest) => {
      this.#pending.delete(writing);
      const statement = event.event === 'cross_tenant' ? digest?.text : undefined;
      this.#write({ ...record, fingerprint: digest?.fingerprint, statement });
    });
    this.#pending.add(writing);
  }

  /** For rotation: later records go to whatever file now has the path. */
  reopen(): void {
    this.#file?.reopen();
  }

  async close(): Promise<void> {
    await Promise.all(this.#pending);
    this.#reportFloods();
    await this.#file?.close();
  }

  #isFlood(event: AuditEvent): boolean {
    const { event: of, login, tenant, address } = event;
    if (of !== 'refusal' && !('result' in event && event.result === 'rejected')) return false;
    const about = { of, login, tenant, address };
    const key = JSON.stringify(about);
    const tally = this.#failures.get(key) ?? { about, count: 0 };
    this.#failures.set(key, tally);
    this.#timer ??= setTimeout(() => this.#reportFloods(), 1000).unref();
    tally.count += 1;
    return tally.count > MAX_FAILURES_A_SECOND;
  }

  #reportFloods(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    for (const { about, count } of this.#failures.values()) {
      const omitted = count - MAX_FAILURES_A_SECOND;
      if (omitted > 0) this.#write(stamped({ event: 'omitted', ...about, count: omitted }));
    }
    this.#failures.clear();
  }

  #write(record: object): void {
    if (this.#file) this.#file.write(record);
    else this.#toMainLog(record);
  }

  #toMainLog({ time: _, ...fields }: { time?: string }): void {
    this.#mainLog.info(fields, 'audit');
  }
}

const stamped = (fields: object) => ({ audit: FORMAT_VERSION, time: new Date().toISOString(), ...fields });
