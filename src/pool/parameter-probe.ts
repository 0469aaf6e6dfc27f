import { LRUCache } from 'lru-cache';
import type { Endpoint } from '../wire/endpoint.js';
import { type ReportedParameters, withParameter } from './reported-parameters.js';
import { openServer } from './server-login.js';
import type { SettingValues } from './settings.js';

/**
 * Finds what Postgres would report to a client that starts with given settings, or the error that it would give.
 * It uses a brief connection of its own, one at a time, so that a login never waits for a busy pool.
 */
export class ParameterProbe {
  readonly #known = new LRUCache<string, ReportedParameters>({ max: 256 });
  #latest: Promise<unknown> = Promise.resolve();
  readonly #endpoint: Endpoint;

  constructor(endpoint: Endpoint) {
    this.#endpoint = endpoint;
  }

  async parameters(startup: SettingValues): Promise<ReportedParameters> {
    // Postgres takes any value for these, and they often differ for each client.
    const unchecked = [...startup.values.keys()].filter((name) => name === 'application_name' || name.includes('.'));
    const settings = startup.with(unchecked.map((name) => [name, null]));
    const parameters = this.#known.get(settings.key) ?? (await this.#probeInTurn(settings));
    const name = startup.values.get('application_name');
    return name === undefined
      ? parameters
      : withParameter(parameters, 'application_name', name.replace(/[^ -~]/g, '?').slice(0, 63));
  }

  #probeInTurn(settings: SettingValues): Promise<ReportedParameters> {
    const result = this.#latest.then(() => this.#known.get(settings.key) ?? this.#probe(settings));
    this.#latest = result.catch(() => {});
    return result;
  }

  async #probe(settings: SettingValues): Promise<ReportedParameters> {
    const server = await openServer(this.#endpoint, settings);
    server.close();
    this.#known.set(settings.key, server.parameters);
    return server.parameters;
  }
}
