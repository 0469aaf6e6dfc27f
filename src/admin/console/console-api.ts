import type { IncomingMessage } from 'node:http';
import { z } from 'zod';
import type { Config } from '../../config/config.js';
import { parseInput } from '../../lifecycle/records/tenant-spec.js';
import { CONNECTION_WAYS } from '../explain/connection-ways.js';
import { readJson } from '../request.js';
import { type HttpContext, HttpError, invalid, json, type Reply } from '../route.js';
import { JobThread } from './job-thread.js';
import { overviewOf } from './overview.js';
import { Sampler } from './sampler.js';
import { serveTenants } from './tenant-line.js';
import { reportOn } from './tenant-report.js';

export const CONSOLE_API = '/console/api/';

const MAX_LOGINS = 200;
const QUESTION = z.strictObject({
  login: z.string().default(''),
  tenant: z.string().default(''),
  by: z.enum(CONNECTION_WAYS).optional(),
  sql: z.string(),
});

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
    const query = new URLSearchParams(search);
    switch (`${method} ${path.slice(CONSOLE_API.length)}`) {
      case 'GET overview': {
        const wanted = query.get('search') ?? '';
        return json(200, await overviewOf(this.#context, config, await this.#sampler.read(), wanted));
      }
      case 'GET tenant':
        return json(200, await reportOn(this.#context, config, await this.#sampler.read(), query.get('name') ?? ''));
      case 'GET refusals':
        return json(200, (await this.#context.recentRefusals?.(query.get('tenant') ?? undefined)) ?? []);
      case 'GET logins':
        return json(200, [...(this.#context.logins?.()?.names() ?? config.logins.keys())].slice(0, MAX_LOGINS));
      case 'POST doctor':
        this.#refuseWhilePaused();
        return this.#doctor.run(() => ({ kind: 'doctor', config }));
      case 'POST explain':
        return this.#explain(config, parseInput(QUESTION, await readJson(request)));
      default:
        throw new HttpError(404, 'not_found', 'the console has no such route');
    }
  }

  /** The tools open connections of their own, which could spoil an upgrade. */
  #refuseWhilePaused(): void {
    const [name] = this.#context.pauses?.databases ?? [];
    if (name !== undefined) throw new HttpError(503, 'busy', `database "${name}" is paused; ask again once it resumes`);
  }

  #explain(config: Config, { sql, by, ...asked }: z.infer<typeof QUESTION>): Promise<Reply> {
    if (sql.trim() === '') throw invalid('no SQL was given');
    const login = (this.#context.logins?.() ?? config.logins).get(asked.login);
    if (asked.login && !login) throw invalid(`there is no login "${asked.login}"`);
    if (!asked.tenant && login?.jwt) throw invalid(`login "${login.name}" gets its tenant from a token; name one`);
    this.#refuseWhilePaused();
    return this.#playground.run(() => ({
      kind: 'explain',
      config: { ...config, tenants: new Map(), logins: new Map() },
      line: serveTenants(config, () => this.#context.tenants?.() ?? []),
      asker: { login, tenant: asked.tenant || undefined, by },
      sql,
    }));
  }
}
