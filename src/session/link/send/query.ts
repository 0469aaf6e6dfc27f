import { withExactTimeout } from '../../../routing/server-context.js';
import { countCharacters } from '../../../sql/characters.js';
import type { SqlError } from '../../../wire/sql-error.js';
import type { Script, Step } from '../../statement/requests.js';
import type { Run } from '../../statement/run.js';
import { FAILING_SQL, type Link } from '../link.js';
import type { Owed } from '../reply-queue.js';
import { addCheck, checkableAhead, sendCheck } from './assumption-checks.js';
import { DEALLOCATE_EXECUTED, freeExecutedName, usesExecutedName } from './executed-name.js';
import { FLUSHING_SQL, timedSpans } from './query-timing.js';
import { sendAfter, sendBefore, sendContext } from './statement-frame.js';

/** With `isLast`, nothing of the client's has arrived behind it. Returns the entry of its ReadyForQuery. */
export function sendScript(link: Link, { steps, refusal }: Script, isLast: boolean): Owed {
  const texts: string[] = [];
  const stepAt: (Step | undefined)[] = [];
  const locate = (position: number) => {
    let rest = position;
    for (const [index, text] of texts.entries()) {
      const length = countCharacters(text) + 1;
      const step = stepAt[index];
      if (rest <= length) return step && step.offset + step.run.locate(rest);
      rest -= length;
    }
    return undefined;
  };
  const timedByServer = steps.length > 1 && steps.filter(({ run }) => run.isWork).length > 1;
  const spans = timedSpans(steps, link);
  let queryLimit: number | undefined;
  const add = (text: string, run: Run | undefined, step?: Step) => {
    const entry = link.expectInQuery(step === undefined, run);
    entry.locate = locate;
    entry.queryLimit = queryLimit;
    texts.push(text);
    stepAt.push(step);
    return entry;
  };

  const ahead = isLast ? checkableAhead(link, steps) : undefined;
  const checksInside = (run: Run) => run !== ahead && run.plan.assumptions !== undefined;
  link.beginBatch();
  if (steps.some(({ run }) => usesExecutedName(run.plan) || checksInside(run))) freeExecutedName(link);
  if (ahead && sendCheck(link, ahead, 'query')) link.awaitBatch();
  const addStep = (step: Step) => {
    const { run } = step;
    const addHidden = (sql: string) => add(sql, run);
    const context = timedByServer ? withExactTimeout(run.context, run.limit.ms) : run.context;
    sendContext(link, run, context, addHidden, () => checksInside(run) && addCheck(link, run, addHidden));
    sendBefore(link, run, addHidden);
    const entry = add(run.text(), run, step);
    link.started(run, false);
    if (usesExecutedName(run.plan)) addHidden(DEALLOCATE_EXECUTED);
    sendAfter(link, run, entry, addHidden);
  };
  for (const span of spans) {
    queryLimit = span.ms;
    if (span !== spans[0]) add(FLUSHING_SQL, span.steps[0]?.run);
    span.steps.forEach(addStep);
  }
  // The end of a Query may commit.
  const rebind = link.context.rebind();
  if (rebind) add(rebind, link.lastRun);
  if (refusal) add(FAILING_SQL, undefined).standsFor = refusal;
  link.closeBatch();
  return link.query(texts.join(';'), false, link.encoding);
}

/** Has the server fail a Query, and the client get `error` for it. Returns the entry of its ReadyForQuery. */
export function failQuery(link: Link, error: SqlError): Owed {
  link.closeBatch();
  link.expectInQuery(true).standsFor = error;
  return link.query(FAILING_SQL, false);
}
