import { performance } from 'node:perf_hooks';
import { Rounds } from '../catalog/rounds.js';
import type { Endpoint } from '../wire/endpoint.js';
import { logInUpstream } from '../wire/hosts.js';
import { within } from '../wire/no-answer.js';
import type { UpstreamLogin } from '../wire/upstream-login.js';

const PATIENCE_MS = 1500;
const SETTINGS = { application_name: 'partywall', search_path: 'pg_catalog', client_encoding: 'UTF8' };

export interface Reading<Row> {
  readonly row: Row;
  readonly sentAt: number;
  /** It came on a new connection, so perhaps from another server, or from one that has started again. */
  readonly isFirst: boolean;
}

export interface Prober<Row> {
  endpoint(): Endpoint;
  /** Gives one row. */
  readonly question: string;
  /** What it throws counts as the question's failure. */
  heard(reading: Reading<Row>, login: UpstreamLogin): Promise<void>;
  failed(error: Error): void;
}

/** Asks a server the same question again and again, on a connection of its own, so never behind a pool's queue. */
export class Probe<Row> {
  /** Since when it has been waiting for the server, if it is. */
  busySince = Number.POSITIVE_INFINITY;
  readonly #prober: Prober<Row>;
  #login: UpstreamLogin | undefined;
  #hangUp: AbortController | undefined;
  readonly #rounds = new Rounds(0, () => this.#attempt());
  #suspended = false;

  constructor(prober: Prober<Row>) {
    this.#prober = prober;
  }

  /** Resolves once a question that was sent after this call is answered, or has failed. Callers share it. */
  ask(): Promise<void> {
    return this.#rounds.join();
  }

  /** The next question logs in anew. */
  hangUp(): void {
    this.#hangUp?.abort();
    this.#login = undefined;
  }

  /** Until it is called with false, it keeps no connection, and no question is sent. */
  suspend(suspended = true): void {
    this.#suspended = suspended;
    if (suspended) this.hangUp();
  }

  async #attempt(): Promise<void> {
    if (this.#suspended) return;
    this.busySince = performance.now();
    await this.#send().catch((error: Error) => {
      this.hangUp();
      if (!this.#suspended) this.#prober.failed(error);
    });
    this.busySince = Number.POSITIVE_INFINITY;
  }

  async #send(): Promise<void> {
    const isFirst = !this.#login;
    if (!this.#login) {
      this.#hangUp = new AbortController();
      const options = { settings: SETTINGS, timeoutMs: PATIENCE_MS, signal: this.#hangUp.signal };
      this.#login = await logInUpstream(this.#prober.endpoint(), options);
    }
    const login = this.#login;
    const sentAt = performance.now();
    const answer = await within(
      PATIENCE_MS,
      login.ask(`SELECT to_json(answer) FROM (${this.#prober.question}) answer`),
    );
    await within(PATIENCE_MS, this.#prober.heard({ row: JSON.parse(answer ?? ''), sentAt, isFirst }, login));
  }
}
