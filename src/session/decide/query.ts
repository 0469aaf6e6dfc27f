import { performance } from 'node:perf_hooks';
import type { Batch, Plan } from '../../isolation/index.js';
import { OutOfMemory } from '../../memory/budget.js';
import { Refused, UnknownTenant } from '../../routing/refused.js';
import { type TenantUsage, tooFast } from '../../routing/tenant-usage.js';
import { readQuery } from '../../wire/frontend-messages.js';
import { SqlError } from '../../wire/sql-error.js';
import { NO_PARAMETERS } from '../statement/parameters.js';
import type { Script, Step } from '../statement/requests.js';
import { Run } from '../statement/run.js';
import { FOR_REPLIES, forOthers, Wait } from '../statement/wait.js';
import type { Decision } from './decision.js';
import { localAnswer } from './local-answer.js';
import { admitChanges, planRun } from './plan-run.js';
import type { Situation } from './situation.js';
import { PreparedNames } from './sql-prepared.js';

/** The work on a Query of several statements. It yields each time that it is asked, and returns to be started over. */
export type BatchPlanning = Generator<Decision, Wait>;

/** How long planning may hold up other clients. */
const TIME_SLICE_MS = 2;
/** A statement's run and its places in the reply queue. */
const STEP_BYTES = 800;

/** Gives the statements of a Query that has several, for `planBatch`. */
export function decideQuery(situation: Situation): Decision | Batch {
  const { client, errands } = situation;
  const run = planRun(situation, readQuery(client.reader(), client.encoding), {});
  if (!(run instanceof Run)) return run;
  const wait = admitChanges(situation, run.admit(NO_PARAMETERS), {}) ?? errands.cancel(run) ?? errands.manage(run);
  if (wait) return wait;
  const answer = localAnswer(situation, run);
  if (answer) return { kind: 'answer', to: 'query', run, answer };
  return { kind: 'send', what: 'query', script: { steps: [{ run, offset: 0 }] }, target: run.target, first: run };
}

/** A statement runs only if those before it succeeded, so the state that it will meet is known beforehand. */
export function* planBatch(situation: Situation, { statements }: Batch): BatchPlanning {
  const { lease, router } = situation;
  while (lease.owesReplies) yield FOR_REPLIES;
  const isCurrent = router.watchRules();
  const future = situation.state.clone();
  const names = new PreparedNames(situation);
  const steps: Step[] = [];
  let refusal: SqlError | undefined;
  let firstWork: Run | undefined;
  const plans = new Set<Plan>();
  let bytes = 0;
  let sliceStart = performance.now();
  try {
    for (const { text, offset } of statements) {
      if (performance.now() - sliceStart > TIME_SLICE_MS) {
        yield forOthers();
        sliceStart = performance.now();
      }
      const origin = { offset, state: future, names };
      const run = yield* awaiting(() => planRun(situation, text, origin));
      if (!(run instanceof Run)) throw new Refused('unsupported', '0A000', 'the proxy could not split the statements');
      const move = run.isWork ? lease.waitForMove(run.target) : undefined;
      if (move) return move;
      if (run.isWork) firstWork ??= run;
      if (run.isWork && run.target.database !== firstWork?.target.database) {
        throw new Refused('unsupported', '0A000', 'one Query cannot use tenants on different databases');
      }
      run.admit(NO_PARAMETERS);
      yield* awaiting(() => admitChanges(situation, run, origin));
      bytes += STEP_BYTES + (plans.has(run.plan) ? 4 * text.length : run.bytes);
      plans.add(run.plan);
      situation.room.plan(bytes + Math.max(0, future.heldBytes - situation.state.heldBytes));
      steps.push({ run, offset });
      for (const change of run.changes) future.apply(change);
    }
  } catch (error) {
    // A Query that does not fit is not begun.
    if (!(error instanceof SqlError) || error instanceof OutOfMemory) throw error;
    const search = error instanceof UnknownTenant ? router.lookForTenant() : undefined;
    if (search) return search;
    if (error instanceof Refused) error.sql = router.sql;
    refusal = error;
  }
  if (!steps[0]) throw refusal;
  const first = firstWork ?? steps[0].run;
  // A Query that only begins a transaction and chooses a tenant must do so on that tenant's database.
  const target = firstWork?.target ?? (yield* awaiting(() => router.target(future.view)));
  // Tenants may move or be suspended, or the rules change, while it waits for a connection.
  while (isCurrent()) yield { kind: 'send', what: 'query', script: withinRate({ steps, refusal }), target, first };
  return new Wait(Promise.resolve());
}

function* awaiting<Result>(attempt: () => Result | Wait): Generator<Wait, Result> {
  for (;;) {
    const result = attempt();
    if (!(result instanceof Wait)) return result;
    yield result;
  }
}

/** Cuts a script at the first statement that its tenant's rate has no room for. */
function withinRate(script: Script): Script {
  const counts = new Map<TenantUsage, number>();
  for (const [index, { run }] of script.steps.entries()) {
    const { usage, limits } = run.target;
    if (!usage || !run.isWork) continue;
    const count = (counts.get(usage) ?? 0) + 1;
    counts.set(usage, count);
    if (!usage.hasRoomFor(count, limits))
      return { steps: script.steps.slice(0, index), refusal: Object.assign(tooFast(), { sql: run.caller.sql }) };
  }
  return script;
}
