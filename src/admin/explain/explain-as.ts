import type { Config } from '../../config/config.js';
import { type Reason, reasonsFor } from '../../inspect/explain/reasons.js';
import { Planner, type Refusal } from '../../isolation/index.js';
import { MemoryBudget } from '../../memory/budget.js';
import { processBudget } from '../../memory/process-limit.js';
import { Databases } from '../../routing/databases.js';
import { formatDuration } from '../../routing/statement-timeout.js';
import { Targets } from '../../routing/targets.js';
import { Usages } from '../../routing/tenant-usage.js';
import { type Rehearsed, rehearse } from '../../session/rehearsal.js';
import type { Run } from '../../session/statement/run.js';
import { createLogger } from '../../telemetry/log.js';
import { createMetrics } from '../../telemetry/prometheus.js';
import { StatementCosts } from '../../telemetry/statement-costs.js';
import type { Tenant } from '../../tenants/tenant-record.js';
import { SqlError } from '../../wire/sql-error.js';
import { type Asker, connectAs } from './connect-as.js';

export type Explanation = { readonly statement: string } & (
  | { readonly sent: readonly string[]; readonly reasons: readonly Reason[] }
  | { readonly refusal: Objection; readonly atLogin?: true }
);

/** Its position counts from the start of its own statement. */
type Objection = Pick<Refusal, 'code' | 'message' | 'detail' | 'hint' | 'position'>;

/** Gives the tenants that have this name, in any case. */
export type TenantLookup = (name: string) => Tenant[];

/** What the proxy would do with a new client's Query, up to the first refusal. It reads catalogs, and runs nothing. */
export async function explainAs(
  config: Config,
  lookUp: TenantLookup,
  asker: Asker,
  sql: string,
): Promise<Explanation[]> {
  const tenants = {
    generation: 0,
    find: (name: string) => lookUp(name).find((tenant) => tenant.name === name),
    findIgnoringCase: lookUp,
    refresh: async () => {},
  };
  const start = await connectAs({ config, tenants }, asker).catch((error: unknown) => {
    if (error instanceof SqlError) return error;
    throw error;
  });
  if (start instanceof SqlError) return [{ statement: sql, refusal: objectionOf(start), atLogin: true }];

  const metrics = createMetrics(0);
  const planner = await Planner.start(metrics);
  const databases = new Databases(config, createLogger('silent'));
  try {
    (await databases.prepare(config))();
    const memory = new MemoryBudget(processBudget(1));
    const targets = new Targets({
      config,
      databases,
      metrics,
      usages: new Usages(),
      costs: new StatementCosts(async () => undefined),
      memory,
    });
    return describe(await rehearse({ config, metrics, planner, tenants, targets }, start, sql));
  } finally {
    await Promise.all([databases.close(), planner.close()]);
  }
}

function describe({ steps, refusal, statements }: Rehearsed): Explanation[] {
  const explanations = steps.map(({ run }) => describeRun(run));
  const next = statements[steps.length];
  if (!refusal || !next) return explanations;
  const indent = next.text.length - next.text.trimStart().length;
  return [...explanations, { statement: next.text.trim(), refusal: objectionOf(refusal, next.offset + indent) }];
}

function describeRun(run: Run): Explanation {
  const { plan, target, limit } = run;
  const statement = run.caller.sql.trim();
  const text = run.text().trim();
  const reasons = reasonsFor(plan, statement, text, target.scope);
  if (run.isWork) {
    const timeout = `${Number.isFinite(limit.ms) ? formatDuration(limit.wholeMs ?? limit.ms) : 'off'}, set by ${limit.source}`;
    reasons.unshift({ kind: 'session', subject: 'tenant', text: target.tenant?.name ?? 'none is chosen' });
    reasons.push({ kind: 'timeout', subject: 'timeout', text: timeout });
  }
  const before = plan.preparation ? [plan.preparation, ...plan.before] : plan.before;
  return { statement, sent: [...before, text, ...plan.after.map((step) => run.textOf(step))], reasons };
}

function objectionOf({ code, message, details }: SqlError, offset = 0): Objection {
  const { detail, hint, position } = details;
  return { code, message, detail, hint, position: position && Math.max(1, position - offset) };
}
