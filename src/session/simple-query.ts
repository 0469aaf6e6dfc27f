import type { Batch } from '../isolation/plan.js';
import { readQuery } from '../wire/frontend-messages.js';
import { SqlError } from '../wire/sql-error.js';
import { restoreStartupSql } from './handover.js';
import { FAILING_SQL, type Link } from './link.js';
import { NO_PARAMETERS } from './parameters.js';
import { Refused } from './refused.js';
import type { Routed } from './router.js';
import { Run } from './run.js';
import { withExactTimeout } from './server-context.js';
import type { Session } from './session.js';

/** The statements of a Query up to the first that is refused. Like an error on the server, that one ends the rest. */
interface Script {
  readonly steps: { readonly run: Run; readonly offset: number }[];
  readonly refusal?: SqlError;
}

/** The work done so far on a Query that has had to wait. It yields while it waits, and is resumed on the next pump. */
export type QueryInProgress = Generator<undefined, void>;

/** How long planning may hold up other clients. */
const TIME_SLICE_MS = 2;

export function handleQuery(session: Session): boolean {
  if (session.queryInProgress) return session.queryInProgress.next().done === true;
  const { client, router, state, lease } = session;
  const routed = router.route(readQuery(client.reader(), client.encoding), state.settings);
  if (!routed) return false;
  if (routed.outcome.kind === 'batch') {
    session.queryInProgress = runBatch(session, routed.outcome);
    return handleQuery(session);
  }
  const run = admit(session, routed, 0);
  const link = lease.open(run.target);
  if (link) send(session, link, { steps: [{ run, offset: 0 }] });
  return link !== undefined;
}

function admit({ router, client }: Session, { outcome, target }: Routed, offset: number): Run {
  if (outcome.kind === 'refusal') throw Refused.from(outcome, offset);
  if (outcome.kind === 'batch') throw new Refused('unsupported', '0A000', 'the proxy could not split the statements');
  const run = new Run(outcome, target).admit(router, NO_PARAMETERS);
  run.checkEncodable(client.encoding);
  return run;
}

/** A statement runs only if those before it succeeded, so the state that it will meet is known beforehand. */
function* runBatch(session: Session, { statements }: Batch): QueryInProgress {
  const { router, lease } = session;
  while (lease.link && !lease.link.drained) {
    lease.link.awaitReplies();
    yield;
  }
  const future = session.state.clone();
  const steps: Script['steps'] = [];
  let refusal: SqlError | undefined;
  let sliceStart = performance.now();
  try {
    for (const { text, offset } of statements) {
      if (performance.now() - sliceStart > TIME_SLICE_MS) {
        session.wait(new Promise((resolve) => setImmediate(resolve)));
        yield;
        sliceStart = performance.now();
      }
      let routed = router.route(text, future.settings);
      for (; !routed; routed = router.route(text, future.settings)) yield;
      const run = admit(session, routed, offset);
      steps.push({ run, offset });
      for (const change of run.changes) future.apply(change);
    }
  } catch (error) {
    if (!(error instanceof SqlError)) throw error;
    refusal = error;
  }
  const [first] = steps;
  if (!first) throw refusal;
  let link = lease.open(first.run.target);
  for (; !link; link = lease.open(first.run.target)) yield;
  send(session, link, { steps, refusal });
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
  // The proxy cannot see where one statement of a Query ends, so with several, the server times each.
  const timedByServer = steps.length > 1 && steps.filter(({ run }) => run.isWork).length > 1;
  const queryLimit =
    steps.length > 1
      ? steps.reduce((sum, { run }) => sum + (run.isWork ? run.limit.ms : 0), 0) || undefined
      : undefined;
  const add = (text: string, run: Run | undefined, step?: Script['steps'][number]) => {
    const entry = link.expectInQuery(step === undefined, run);
    entry.locate = locate;
    entry.queryLimit = queryLimit;
    texts.push(text);
    stepAt.push(step);
    return entry;
  };

  if (!link.midBatch) link.beginBatch();
  for (const step of steps) {
    const { run } = step;
    const { context } = run.target;
    const before = run.isWork && link.enterContext(timedByServer ? withExactTimeout(context, run.limit.ms) : context);
    if (before) add(before, run);
    add(run.text(), run, step);
    session.sent(link, run);
    const after = restoreStartupSql(run.changes, session.startupSettings);
    if (after) add(after, run);
  }
  if (refusal) add(FAILING_SQL, undefined).standsFor = refusal;
  session.endBatch(link);
  link.query(texts.join(';'), false, session.client.encoding).settled = session.names.dropUnnamed();
}
