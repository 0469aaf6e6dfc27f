import { performance } from 'node:perf_hooks';
import { LRUCache } from 'lru-cache';
import type { Endpoint } from '../wire/endpoint.js';
import { NoAnswer, within } from '../wire/no-answer.js';
import { type ReportedParameters, withParameter } from './reported-parameters.js';
import { openServer } from './server-login.js';
import type { SettingValues } from './settings.js';

/** How long a login waits for a newer answer than the one that is known. */
const RENEWAL_WAIT_MS = 1000;

function checkedPart(startup: SettingValues): SettingValues {
  // Postgres takes any value for these, and they often differ for each client.
  const unchecked = [...startup.values.keys()].filter((name) => name === 'application_name' || name.includes('.'));
  return startup.with(unchecked.map((name) => [name, null]));
}

/**
 * Finds what Postgres would report to a client that starts with given settings, or the error that it would give.
 * It uses a brief connection of its own, one at a time, so that a login never waits for a busy pool.
 */
export class ParameterProbe {
  readonly #known = new LRUCache<string, { readonly parameters: ReportedParameters; readonly at: number }>({
    max: 256,
  });
  #latest: Promise<unknown> = Promise.resolve();
  readonly #endpoint: () => Endpoint | undefined;

  /** `endpoint` gives none while the server is silent. */
  constructor(endpoint: () => Endpoint | undefined) {
    this.#endpoint = endpoint;
  }

  /** An answer older than `maxAge` stands only while the server gives no other. */
  async parameters(startup: SettingValues, maxAge: number): Promise<ReportedParameters> {
    const settings = checkedPart(startup);
    const parameters = this.#fresh(settings, maxAge) ?? (await this.#probeInTurn(settings, maxAge));
    const name = startup.values.get('application_name');
    return name === undefined
      ? parameters
      : withParameter(parameters, 'application_name', name.replace(/[^ -~]/g, '?').slice(0, 63));
  }

  knows(startup: SettingValues): boolean {
    return this.#known.has(checkedPart(startup).key);
  }

  /** The server may be another version from now on. */
  forget(): void {
    this.#known.clear();
  }

  #fresh({ key }: SettingValues, maxAge: number): ReportedParameters | undefined {
    const known = this.#known.get(key);
    return known && performance.now() - known.at < maxAge ? known.parameters : undefined;
  }

  #probeInTurn(settings: SettingValues, maxAge: number): Promise<ReportedParameters> {
    const result = this.#latest.then(() => this.#fresh(settings, maxAge) ?? this.#probe(settings));
    this.#latest = result.catch(() => {});
    const old = this.#known.get(settings.key)?.parameters;
    return old ? within(RENEWAL_WAIT_MS, result).catch(() => old) : result;
  }

  async #probe(settings: SettingValues): Promise<ReportedParameters> {
    const endpoint = this.#endpoint();
    if (!endpoint) throw new NoAnswer();
    const server = await openServer(endpoint, settings);
    server.close();
    this.#known.set(settings.key, { parameters: server.parameters, at: performance.now() });
    return server.parameters;
  }
}
