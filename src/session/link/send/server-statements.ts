import { isQuery, type Plan } from '../../../isolation/index.js';
import { READ_AT_PARSE, type SettingValues } from '../../../pool/settings.js';
import type { CachedStatement, ServerStatement } from '../../../pool/statement-cache.js';
import { changeSettingsSql } from '../../../routing/server-context.js';
import { quoteLiteral } from '../../../sql/quote.js';
import { readParameterTypes, readResultShape } from '../../../wire/backend-messages.js';
import { writeClose, writeDescribe, writeParse } from '../../../wire/frontend-messages.js';
import { Subject } from '../../../wire/message-types.js';
import { typesToDeclare } from '../../statement/parameter-types.js';
import type { ClientStatement, Form } from '../../statement/prepared.js';
import type { Run } from '../../statement/run.js';
import type { Link } from '../link.js';
import type { Owed } from '../reply-queue.js';

/** Clients choose their parameter types and settings, so the forms kept for one plan need a bound. */
const MAX_FORMS = 32;
/** Past this, all forms are forgotten. Those still in use are made again. */
const MAX_FORM_BYTES = 16 * 1024 * 1024;

let formsByPlan = new WeakMap<Plan, Map<string, ServerStatement>>();
let formBytes = 0;
let statementCount = 0;

export const nextStatementName = (): string => `partywall ${++statementCount}`;

const newStatement = (run: Run, types: readonly number[]): ServerStatement => ({
  name: nextStatementName(),
  text: run.text(),
  types,
});

/** The form that a client's statement takes on the server. `settings` are the client's now, if they are known. */
export function serverStatement(
  client: ClientStatement,
  run: Run,
  settings: SettingValues | undefined,
): ServerStatement {
  const { plan } = run;
  // What FETCH or EXECUTE returns depends on the session, and a shared one would describe another client's.
  // Under a tenant's own role, unseen DDL may have given its names or parameters another meaning since it was parsed.
  const sameForAll = isQuery(plan) ? !plan.freezesTime && !plan.heldBy : !run.isWork;
  // Postgres may parse and plan a statement again at any Bind, so one that is shared must always meet the same settings.
  if (!sameForAll || !settings || settings.parseKey !== client.parsedUnder?.parseKey) {
    if (!client.own || !fits(client.own, run))
      client.own = { plan, statement: newStatement(run, typesFor(client, run)) };
    return client.own.statement;
  }
  const { planKey } = settings;
  if (client.shared?.planKey !== planKey || !fits(client.shared, run))
    client.shared = { plan, planKey, statement: sharedStatement(run, typesFor(client, run), planKey) };
  return client.shared.statement;
}

const hasLiteralSlots = (run: Run) => run.plan.slots.length > run.boundSlots;

const fits = ({ plan, statement }: Form, run: Run) =>
  plan === run.plan && (!hasLiteralSlots(run) || statement.text === run.text());

const typesFor = (client: ClientStatement, run: Run) =>
  client.settled?.inferredFor === run.plan ? client.types : typesToDeclare(client, run);

function sharedStatement(run: Run, types: readonly number[], planKey: string): ServerStatement {
  const forms = formsByPlan.get(run.plan) ?? new Map<string, ServerStatement>();
  const text = hasLiteralSlots(run) && run.text();
  const key = types.length > 0 || text ? `${planKey}${JSON.stringify([types, text])}` : planKey;
  let statement = forms.get(key);
  if (!statement) {
    if (forms.size >= MAX_FORMS) forms.clear();
    statement = newStatement(run, types);
    formBytes += 300 + 2 * (key.length + statement.text.length) + 8 * types.length;
    if (formBytes > MAX_FORM_BYTES) [formsByPlan, formBytes] = [new WeakMap(), 0];
    formsByPlan.set(run.plan, forms.set(key, statement));
  }
  return statement;
}

/** Parses the statement afresh under its shared name, and learns its result's shape. Returns the Parse's entry. */
export function prepare(
  link: Link,
  statement: ServerStatement,
  run: Run,
  hidden: boolean,
): { parse: Owed; cached: CachedStatement } {
  const { out } = link.server;
  const cached = makeRoomFor(link, statement, run);
  const parse = link.expect('parse', hidden, run);
  parse.locate = (position) => run.locate(position);
  writeParse(out, statement.name, statement.text, statement.types, link.encoding);
  const description = link.expect('description', true, run);
  description.receiveParameters = (body) => {
    cached.parameters = readParameterTypes(body);
  };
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
export function makeRoomFor(link: Link, statement: ServerStatement, run: Run | undefined): CachedStatement {
  const { out, statements } = link.server;
  const cached = statements.add(statement, true);
  for (let old = statements.evict(); old; old = statements.evict()) closeEvicted(link, old);
  link.expect('close', true, run);
  writeClose(out, Subject.Statement, statement.name);
  link.awaitBatch();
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
  original: SettingValues | undefined,
  now: SettingValues | undefined,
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
