import { isQuery, type Plan } from '../../isolation/plan.js';
import { READ_AT_PARSE, type Settings } from '../../pool/settings.js';
import type { CachedStatement, ServerStatement } from '../../pool/statement-cache.js';
import { quoteLiteral } from '../../sql/quote.js';
import { readResultShape } from '../../wire/backend-messages.js';
import type { Encoding } from '../../wire/encoding.js';
import { writeClose, writeDescribe, writeParse } from '../../wire/frontend-messages.js';
import { Subject } from '../../wire/message-types.js';
import type { Link } from '../link/link.js';
import type { Owed } from '../link/reply-queue.js';
import { changeSettingsSql } from '../routing/server-context.js';
import type { Run } from '../run.js';
import type { ClientStatement } from './client-names.js';

/** Clients choose their parameter types and settings, so the forms kept for one plan need a bound. */
const MAX_FORMS = 32;

const formsByPlan = new WeakMap<Plan, Map<string, ServerStatement>>();
let statementCount = 0;

export const nextStatementName = (): string => `partywall ${++statementCount}`;

const newStatement = (run: Run, types: readonly number[]): ServerStatement => ({
  name: nextStatementName(),
  text: run.text(),
  types,
});

/** The form that a client's statement takes on the server. `settings` are the client's now, if they are known. */
export function serverStatement(client: ClientStatement, run: Run, settings: Settings | undefined): ServerStatement {
  const { plan } = run;
  const hasLiteralSlots = plan.slots.length > run.boundSlots;
  // Postgres may parse a statement again at any Bind, so one that is shared must always meet the same settings.
  const parseKey = settings?.parseKey;
  // What FETCH or EXECUTE returns depends on the session, and a shared one would describe another client's.
  const sameForAll = isQuery(plan) ? !plan.freezesTime : !run.isWork;
  const shared = sameForAll && parseKey !== undefined && parseKey === client.parsedUnder?.parseKey;
  const last = client.onServer;
  if (last?.plan === plan && last.shared === shared && (!hasLiteralSlots || last.statement.text === run.text()))
    return last.statement;
  let statement: ServerStatement | undefined;
  if (shared) {
    const forms = formsByPlan.get(plan) ?? new Map<string, ServerStatement>();
    const key =
      client.types.length > 0 || hasLiteralSlots
        ? JSON.stringify([parseKey, client.types, hasLiteralSlots && run.text()])
        : parseKey;
    statement = forms.get(key);
    if (!statement) {
      if (forms.size >= MAX_FORMS) forms.clear();
      statement = newStatement(run, client.types);
      formsByPlan.set(plan, forms.set(key, statement));
    }
  }
  statement ??= newStatement(run, client.types);
  client.onServer = { plan, statement, shared };
  return statement;
}

/** Parses the statement afresh under its shared name, and learns its result's shape. Returns the Parse's entry. */
export function prepare(
  link: Link,
  statement: ServerStatement,
  run: Run,
  encoding: Encoding,
  hidden: boolean,
): { parse: Owed; cached: CachedStatement } {
  const { out } = link.server;
  const cached = makeRoomFor(link, statement, run);
  const parse = link.expect('parse', hidden, run);
  parse.locate = (position) => run.locate(position);
  writeParse(out, statement.name, statement.text, statement.types, encoding);
  const description = link.expect('description', true, run);
  description.receive = (body) => {
    cached.shape = body ? readResultShape(body) : '';
    statement.lastShape = cached.shape;
  };
  description.settled = (fate) => {
    cached.prepared = fate === 'done';
  };
  writeDescribe(out, Subject.Statement, statement.name);
  return { parse, cached };
}

/** Frees the statement's name and a place in the cache, for a Parse that the caller then sends. */
export function makeRoomFor(link: Link, statement: ServerStatement, run: Run): CachedStatement {
  const { out, statements } = link.server;
  const cached = statements.add(statement, true);
  for (let old = statements.evict(); old; old = statements.evict()) closeEvicted(link, old);
  link.expect('close', true, run);
  writeClose(out, Subject.Statement, statement.name);
  link.barrierAfterBatch = true;
  return cached;
}

function closeEvicted(link: Link, statement: ServerStatement): void {
  const { out, statements } = link.server;
  link.expect('close', true).settled = (fate) => {
    if (fate !== 'done' && !statements.use(statement)) statements.add(statement, false);
  };
  writeClose(out, Subject.Statement, statement.name);
}

/** Has `parse` run under the settings that the client had when it first parsed, so that literals keep their meaning. */
export function withSettingsOf<T>(
  link: Link,
  original: Settings | undefined,
  now: Settings | undefined,
  parse: () => T,
): T {
  if (!original || original.parseKey === now?.parseKey) return parse();
  const copy = (from: string, to: string) =>
    `SELECT ${READ_AT_PARSE.map((name) => `pg_catalog.set_config(${quoteLiteral(to + name)}, pg_catalog.current_setting(${quoteLiteral(from + name)}), true)`)}`;
  link.runHidden(copy('', 'partywall.saved_'));
  link.runHidden(
    changeSettingsSql(
      READ_AT_PARSE.map((name) => [name, original.values.get(name) ?? null]),
      true,
    ),
  );
  const result = parse();
  link.runHidden(copy('partywall.saved_', ''));
  return result;
}
