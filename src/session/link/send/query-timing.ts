import type { Step } from '../../statement/requests.js';
import type { Link } from '../link.js';

// Postgres holds a Query's replies back until its end, so the proxy cannot see where one statement stops. The server
// then times each, and the proxy allows their sum. But the server does not time a commit, which fills held cursors and
// runs deferred triggers. So the statements that may do that are set apart, by making the server send what it has.

/** Its row overflows the server's send buffer. */
export const FLUSHING_SQL = `SELECT pg_catalog.repeat(' ', 8192)`;

/** Statements of a Query that the proxy times as one. Every span but the first begins with `FLUSHING_SQL`. */
export interface Span {
  readonly steps: Step[];
  /** What they may take together. Undefined if none is work: they then get one statement's time. */
  ms: number | undefined;
}

/** The last span is empty if it stands for the commit that ends the Query. */
export function timedSpans(steps: Step[], link: Link): Span[] {
  if (steps.length < 2) return [{ steps, ms: undefined }];
  const work = steps.filter(({ run }) => run.isWork);
  const holds = link.traces.heldCursorLimit !== undefined || work.some(({ run }) => run.holdsCursor);
  const mayDefer = link.status !== 'I' || link.midBatch || work.some(({ run }) => !run.plan.onlyReads);
  const setsApart = holds || (mayDefer && work.length > 1);
  const spans: Span[] = [];
  for (const [index, step] of steps.entries()) {
    const { isWork, limit } = step.run;
    const mayCommit = !holds && isWork && index === steps.length - 1;
    let span = spans.at(-1);
    // A flush takes a snapshot, which SET TRANSACTION must precede. Next to work it is harmless.
    if (!span || (setsApart && (mayCommit || isWork !== steps[index - 1]?.run.isWork))) {
      span = { steps: [], ms: undefined };
      spans.push(span);
    }
    span.steps.push(step);
    if (isWork) span.ms = (span.ms ?? 0) + limit.ms;
  }
  if (holds && steps.at(-1)?.run.isWork) spans.push({ steps: [], ms: undefined });
  return spans;
}
