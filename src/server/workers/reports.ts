import type { MetricSums } from '../../telemetry/metric-sums.js';
import { type RecentRefusal, sumRefusals } from '../../telemetry/recent-refusals.js';
import { type CostReport, sumCosts } from '../../telemetry/statement-costs.js';
import { within } from '../../wire/no-answer.js';
import type { Supervisor, WorkerProcess } from './supervisor.js';

const ANSWER_MS = 2000;

/** The answers of the serving workers. One that is stuck or dying is left out, and holds up no page. */
export async function askAll<T>({ serving }: Supervisor, ask: (worker: WorkerProcess) => Promise<T>): Promise<T[]> {
  const answers = await Promise.allSettled(serving.map((worker) => within(ANSWER_MS, ask(worker))));
  return answers.flatMap((answer) => (answer.status === 'fulfilled' ? [answer.value] : []));
}

export async function gatherMetrics(supervisor: Supervisor, sums: MetricSums<WorkerProcess>): Promise<void> {
  await askAll(supervisor, async (worker) => {
    const snapshot = await worker.channel.call('metrics', sums.finalLabels);
    // A last answer can arrive after the worker's counts have been put away.
    if (supervisor.serving.includes(worker)) sums.update(worker, snapshot);
  });
}

export async function gatherRefusals(supervisor: Supervisor, tenant?: string): Promise<RecentRefusal[]> {
  return sumRefusals((await askAll(supervisor, ({ channel }) => channel.call('recentRefusals', tenant))).flat());
}

export async function gatherCosts(supervisor: Supervisor, tenant: string): Promise<CostReport> {
  return sumCosts(await askAll(supervisor, ({ channel }) => channel.call('statementCosts', tenant)));
}

/** A client may land on any worker, so a database counts only if all that answer can reach it. */
export async function gatherReachability(supervisor: Supervisor, names: string[]): Promise<Record<string, boolean>> {
  const views = await askAll(supervisor, ({ channel }) => channel.call('reachability'));
  return Object.fromEntries(
    names.map((name) => [name, views.length > 0 && views.every((view) => view[name] === true)]),
  );
}
