import { performance } from 'node:perf_hooks';
import type { Batch } from '../../isolation/index.js';
import { Refused, UnknownTenant } from '../../routing/refused.js';
import { withExactTimeout } from '../../routing/server-context.js';
import { type TenantUsage, tooFast } from '../../routing/tenant-usage.js';
import { readQuery } from '../../wire/frontend-messages.js';
import { SqlError } from '../../wire/sql-error.js';
import { waitsToRideQuery } from '../convoy/boarding.js';
import { FAILING_SQL, type Link } from '../link/link.js';
import { Run } from '../run.js';
import type { Session } from '../session.js';
import { addCheck, checkableAhead, sendCheck } from './assumption-checks.js';
import { describeAnswer, giveAnswer, localAnswer } from './local-answers.js';
import { NO_PARAMETERS } from './parameters.js';
import { admitChanges, planRun } from './plan-run.js';
import { FLUSHING_SQL, timedSpans } from './query-timing.js';
import { DEALLOCATE_EXECUTED, freeExecutedName, PreparedNames, usesExecutedName } from './sql-prepared.js';
import { sendAfter, sendBefore, sendContext } from './statement-frame.js';

/** The statements of a Query up to the first that is refused. Like an error on the server, that one ends the rest. */
interface Script {
  readonly steps: { readonly run: Run; readonly offset: number }[];
  readonly refusal?: SqlError;
}

/** The work done so far on a Query that has had to wait. It yields while it waits, and returns false to start over. */
export type QueryInProgress = Generator<undefined, boolean>;

/** How long planning may hold up other clients. */
const TIME_SLICE_MS = 2;

export function handleQuery(session: Session): boolean {
  if (session.queryInProgress) {
    const { done, value } = session.queryInProgress.next();
    if (done) session.queryInProgress = undefined;
    return value === true;
  }
  const { client, lease } = session;
  const run = planRun(session, readQuery(client.reader(), client.encoding), {});
  if (!run) return false;
  if (!(run instanceof Run)) {
    session.queryInProgress = runBatch(session, run);
    return handleQuery(session);
  }
  if (!admitChanges(session, run.admit(NO_PARAMETERS), {})) return false;
  lease.releaseAhead(run);
  const answer = localAnswer(session, run);
  if (answer) {
    describeAnswer(session, answer);
    giveAnswer(session, run, answer);
    session.names.dropUnnamed()('done');
    session.finishLocally();
    return true;
  }
  if (waitsToRideQuery(session, run)) return false;
  const link = lease.open(run.target, run);
  if (link) send(session, link, { steps: [{ run, offset: 0 }] });
  return link !== undefined;
}

/** A statement runs only if those before it succeeded, so the state that it will meet is known beforehand. */
function* runBatch(session: Session, { statements }: Batch): QueryInProgress {
  const { lease, router } = session;
  while (lease.link && !lease.link.drained) {
    lease.link.awaitReplies();
    yield;
  }
  const {
    tenants: { generation },
    targets,
  } = session.services;
  const future = session.state.clone();
  const names = new PreparedNames(session);
  const steps: Script['steps'] = [];
  let refusal: SqlError | undefined;
  let firstWork: Run | undefined;
  let sliceStart = performance.now();
  try {
    for (const { text, offset } of statements) {
      if (performance.now() - sliceStart > TIME_SLICE_MS) {
        session.wait(new Promise((resolve) => setImmediate(resolve)));
        yield;
        sliceStart = performance.now();
      }
      const origin = { offset, state: future, names };
      let run = planRun(session, text, origin);
      for (; !run; run = planRun(session, text, origin)) yield;
      if (!(run instanceof Run)) throw new Refused('unsupported', '0A000', 'the proxy could not split the statements');
      if (run.isWork && !lease.mayWorkFor(run.target)) return false;
      if (run.isWork) firstWork ??= run;
      if (run.isWork && run.target.database !== firstWork?.target.database) {
        throw new Refused('unsupported', '0A000', 'one Query cannot use tenants on different databases');
      }
      run.admit(NO_PARAMETERS);
      while (!admitChanges(session, run, origin)) yield;
      steps.push({ run, offset });
      for (const change of run.changes) future.apply(change);
    }
  } catch (error) {
    if (!(error instanceof SqlError)) throw error;
    if (error instanceof UnknownTenant && router.lookForTenant()) return false;
    if (error instanceof Refused) error.sql = router.sql;
    refusal = error;
  }
  const [first] = steps;
  if (!first) throw refusal;
  // A Query that only begins a transaction and chooses a tenant must do so on that tenant's database.
  let target = firstWork?.target ?? router.target(future.view);
  for (; !target; target = router.target(future.view)) yield;
  // Tenants may move or be suspended, or the rules change, while it waits.
  while (session.services.tenants.generation === generation && session.services.targets === targets) {
    const link = lease.open(target, firstWork ?? first.run);
    if (link) {
      send(session, link, withinRate({ steps, refusal }));
      return true;
    }
    yield;
  }
  session.wait(Promise.resolve());
  return false;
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

function send(session: Session, link: Link, { steps, refusal }: Script): void {
  const texts: string[] = [];
  const stepAt: (Script['steps'][number] | undefined)[] = [];
  const locate = (position: number) => {
    let rest = position;
    for (const [index, text] of texts.entries()) {
      const length = [...text].length + 1;
      const step = stepAt[index];
      if (rest <= length) return step && step.offset + step.run.locate(rest);
      rest -= length;
    }
    return undefined;
  };
  const timedByServer = steps.length > 1 && steps.filter(({ run }) => run.isWork).length > 1;
  const spans = timedSpans(steps, link);
  let queryLimit: number | undefined;
  const add = (text: string, run: Run | undefined, step?: Script['steps'][number]) => {
    const entry = link.expectInQuery(step === undefined, run);
    entry.locate = locate;
    entry.queryLimit = queryLimit;
    texts.push(text);
    stepAt.push(step);
    return entry;
  };

  const ahead = checkableAhead(session, link, steps);
  const checksInside = (run: Run) => run !== ahead && run.plan.assumptions !== undefined;
  if (!link.midBatch) link.beginBatch();
  if (steps.some(({ run }) => usesExecutedName(run.plan) || checksInside(run))) freeExecutedName(link);
  if (ahead && sendCheck(session, link, ahead, 'query')) link.barrierAfterBatch = true;
  const addStep = (step: Script['steps'][number]) => {
    const { run } = step;
    const addHidden = (sql: string) => add(sql, run);
    const context = timedByServer ? withExactTimeout(run.context, run.limit.ms) : run.context;
    sendContext(link, run, context, addHidden, () => checksInside(run) && addCheck(session, link, run, addHidden));
    sendBefore(session, link, run, addHidden);
    const entry = add(run.text(), run, step);
    session.sent(link, run);
    if (usesExecutedName(run.plan)) addHidden(DEALLOCATE_EXECUTED);
    sendAfter(session, link, run, entry, addHidden);
  };
  for (const span of spans) {
    queryLimit = span.ms;
    if (span !== spans[0]) add(FLUSHING_SQL, span.steps[0]?.run);
    span.steps.forEach(addStep);
  }
  // The end of a Query may commit.
  const rebind = link.rebind();
  if (rebind) add(rebind, link.lastRun);
  if (refusal) add(FAILING_SQL, undefined).standsFor = refusal;
  session.endBatch(link);
  link.query(texts.join(';'), false, session.client.encoding).settled = session.names.dropUnnamed();
}
