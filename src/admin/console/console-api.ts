import type { IncomingMessage } from 'node:http';
import { z } from 'zod';
import type { Config } from '../../config/config.js';
import { parseInput } from '../../lifecycle/records/tenant-spec.js';
import { mayActAs } from '../explain/explain-as.js';
import { readJson } from '../request.js';
import { type HttpContext, HttpError, invalid, json, type Reply } from '../route.js';
import { JobThread } from './job-thread.js';
import { overviewOf } from './overview.js';
import { Sampler } from './sampler.js';

export const CONSOLE_API = '/console/api/';

const MAX_LOGINS = 200;
const QUESTION = z.strictObject({ login: z.string().default(''), tenant: z.string().default(''), sql: z.string() });

/** The console's data. The caller has checked the token. */
export class ConsoleApi {
  readonly #sampler: Sampler;
  readonly #doctor = new JobThread('the doctor', 300);
  readonly #playground = new JobThread('the playground', 60);
  readonly #context: HttpContext;

  constructor(context: HttpContext) {
    this.#context = context;
    this.#sampler = new Sampler(context.metrics);
  }

  async answer(config: Config, request: IncomingMessage, method: string, path: string, search: string): Promise<Reply> {
    switch (`${method} ${path.slice(CONSOLE_API.length)}`) {
      case 'GET overview': {
        const wanted = new URLSearchParams(search).get('search') ?? '';
        return json(200, await overviewOf(this.#context, config, await this.#sampler.read(), wanted));
      }
      case 'GET logins':
        return json(200, [...config.logins.keys()].slice(0, MAX_LOGINS));
      case 'POST doctor':
        return this.#doctor.run({ kind: 'doctor', config });
      case 'POST explain':
        return this.#explain(config, parseInput(QUESTION, await readJson(request)));
      default:
        throw new HttpError(404, 'not_found', 'the console has no such route');
    }
  }

  #explain(config: Config, { sql, ...asked }: z.infer<typeof QUESTION>): Promise<Reply> {
    if (sql.trim() === '') throw invalid('no SQL was given');
    const login = config.logins.get(asked.login);
    if (asked.login && !login) throw invalid(`there is no login "${asked.login}"`);
    const name = asked.tenant || (login?.access.kind === 'bound' ? login.access.tenant : '');
    if (!name && login?.jwt) throw invalid(`login "${login.name}" gets its tenant from a token; name one`);
    const tenant = this.#context.tenants?.().find((candidate) => candidate.name === name);
    if (name && !tenant) throw invalid(`there is no tenant "${name}"`);
    if (name && login && !mayActAs(login, name)) throw invalid(`login "${login.name}" cannot choose tenant "${name}"`);
    return this.#playground.run({
      kind: 'explain',
      // Copying every tenant and login to the thread would hold up clients.
      config: { ...config, tenants: new Map(tenant && [[name, tenant]]), logins: new Map() },
      login,
      tenant: tenant && { ...tenant, state: 'active' },
      sql,
    });
  }
}
