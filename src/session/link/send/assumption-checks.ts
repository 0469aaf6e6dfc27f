import { LRUCache } from 'lru-cache';
import { EXECUTED_STATEMENT } from '../../../isolation/index.js';
import type { CachedStatement, ServerStatement } from '../../../pool/statement-cache.js';
import { quoteIdentifier } from '../../../sql/quote.js';
import { writeDescribe, writeParse } from '../../../wire/frontend-messages.js';
import { Subject } from '../../../wire/message-types.js';
import type { Step } from '../../statement/requests.js';
import type { Run } from '../../statement/run.js';
import type { Link } from '../link.js';
import type { CheckedMessage, Owed } from '../reply-queue.js';
import { DEALLOCATE_EXECUTED } from './executed-name.js';
import { makeRoomFor, nextStatementName } from './server-statements.js';
import type { SendHidden } from './statement-frame.js';

// The catalog that a plan was made from may be out of date. So its `assumptions` go to Postgres just ahead of it, in
// the same write and the same transaction. If Postgres can no longer parse them, it skips the statement.

const statements = new LRUCache<string, ServerStatement>({
  maxSize: 16 * 1024 * 1024,
  sizeCalculation: ({ text }) => 200 + text.length,
});

/** Plans that assume the same share one prepared statement. */
function assumptionsStatement(text: string): ServerStatement {
  let statement = statements.get(text);
  if (!statement) {
    statement = { name: nextStatementName(), text, types: [] };
    statements.set(text, statement);
  }
  return statement;
}

/** A Describe makes Postgres lock a prepared statement's tables, and parse it again only if one of them has changed. */
export function sendCheck(link: Link, run: Run, message: CheckedMessage): boolean {
  const text = link.takeUnchecked(run);
  if (text === undefined) return false;
  const statement = assumptionsStatement(text);
  const cached = link.server.statements.use(statement);
  if (cached?.prepared) {
    follow(link, link.expect('description', true, run), run, message, cached);
    writeDescribe(link.server.out, Subject.Statement, statement.name);
  } else {
    const added = makeRoomFor(link, statement, run);
    follow(link, link.expect('parse', true, run), run, message, added);
    writeParse(link.server.out, statement.name, text);
  }
  return true;
}

/**
 * The statement of a Query that can be checked ahead of it, which is far cheaper than inside. If that check fails, the
 * server skips all up to a Sync, so no other message of the client's may be in the same batch.
 */
export function checkableAhead(link: Link, steps: readonly Step[]): Run | undefined {
  if (link.midBatch && !link.isFresh) return undefined;
  const run = steps.find(({ run }) => !setsHeld(run))?.run;
  return run && link.context.isIn(run.context) ? run : undefined;
}

/** Such as the choice of a tenant. An error would undo it, so it is no loss if it never runs. */
const setsHeld = ({ plan, changes }: Run) => plan.answer !== undefined && changes.every(({ kind }) => kind === 'set');

/** For a statement that others precede within its Query. The name of an executed statement must be free. */
export function addCheck(link: Link, run: Run, add: SendHidden): void {
  const text = link.takeUnchecked(run);
  if (text === undefined) return;
  follow(link, add(`PREPARE ${quoteIdentifier(EXECUTED_STATEMENT)} AS ${text}`), run, 'query', undefined);
  add(DEALLOCATE_EXECUTED);
}

function follow(link: Link, entry: Owed, run: Run, message: CheckedMessage, cached: CachedStatement | undefined): void {
  const isParse = entry.awaits === 'parse';
  const isFirst = link.isFresh;
  if (isFirst) link.takePrecaution();
  entry.precaution = { kind: 'check', run, message, isFirst };
  entry.settled = (fate) => {
    if (isFirst) link.endPrecaution();
    if (fate === 'done') link.holder.noteCheck(undefined);
    else if (cached && (isParse || fate === 'failed')) cached.prepared = false;
  };
}
