import {
  displayName,
  type Effect,
  isHeldSetting,
  isWork,
  type Plan,
  type Scope,
  Secrecy,
} from '../../isolation/index.js';
import { stringsOf } from '../../sql/ast.js';
import { columnReasons, tableReasons } from './table-reasons.js';
import { type FindNodes, nodesOf } from './tree.js';

/** One thing that the proxy does to a statement, and the rule behind it. */
export interface Reason {
  readonly kind: 'table' | 'view' | 'column' | 'role' | 'function' | 'errors' | 'timeout' | 'session';
  readonly subject: string;
  readonly text: string;
}

export function reasonsFor(plan: Plan, writtenText: string, sentText: string, scope: Scope): Reason[] {
  if (plan.command === 'empty') return [];
  const [written, sent] = [nodesOf(writtenText), nodesOf(sentText)];
  const reasons = [
    ...tableReasons(plan, sent, scope),
    ...columnReasons(plan, written, scope),
    ...functionReasons(written, sent, scope),
    ...sessionReasons(plan, scope),
  ];
  return [...new Map(reasons.map((reason) => [JSON.stringify(reason), reason])).values()];
}

function* functionReasons(written: FindNodes, sent: FindNodes, { rules }: Scope): Iterable<Reason> {
  const calls = (nodes: FindNodes) => nodes('FuncCall').map(({ funcname }) => stringsOf(funcname).reverse());
  const bare = new Set(calls(written).flatMap(([name, schema]) => (schema === undefined ? [name] : [])));
  for (const [name = '', schema] of calls(sent)) {
    if (schema === undefined) continue;
    const subject = displayName({ schema, name });
    if (bare.has(name))
      yield { kind: 'function', subject, text: 'pinned to its schema, so that no other can stand in' };
    if (schema !== 'pg_catalog' && (rules.trustedFunctions.has(subject) || rules.trustedFunctions.has(name))) {
      yield { kind: 'function', subject, text: 'allowed by `functions.trusted`: the proxy filters nothing inside it' };
    }
  }
}

function* sessionReasons(plan: Plan, { rules, crossTenant }: Scope): Iterable<Reason> {
  const session = (text: string): Reason => ({ kind: 'session', subject: 'session', text });
  if (plan.secrecy >= Secrecy.values) {
    const text = "keep their SQLSTATE and lose their text: a condition could fail on another tenant's row";
    yield { kind: 'errors', subject: 'errors', text };
  }
  if (crossTenant && isWork(plan)) yield session('runs across tenants, and is written to the audit log');
  if (plan.hidesRows) yield session('the RETURNING only checks the new rows, and the client is sent none of it');
  for (const { value } of plan.slots) {
    if (value.kind === 'setting') yield session(`the proxy holds ${value.name}, and fills its value in`);
  }
  for (const effect of plan.effects) yield session(describeEffect(effect));
  if (plan.tag !== undefined) yield session(`the text is a stand-in, and the client is told ${plan.tag}`);
  if (plan.executes !== undefined) yield session(`the statement prepared as ${plan.executes} is planned afresh`);
  if (rules.hardened && plan.tables.length > 0) {
    yield session(
      plan.asOwner || plan.exemption
        ? 'runs as the upstream role'
        : "runs as the tenants' role, under the policies of `harden`",
    );
  }
}

function describeEffect(effect: Effect): string {
  switch (effect.kind) {
    case 'begin':
      return 'begins a transaction, which holds a server connection until it ends';
    case 'commit':
    case 'rollback':
      return effect.chain ? 'ends the transaction and begins another' : 'ends the transaction';
    case 'savepoint':
      return `sets the savepoint ${effect.name}`;
    case 'release':
      return `releases the savepoint ${effect.name}`;
    case 'rollback-to':
      return `undoes what was done and set since the savepoint ${effect.name}`;
    case 'set': {
      const name = (effect.name.kind === 'constant' && effect.name.value) || 'a setting';
      return `sets ${name}, which ${isHeldSetting(name) ? 'the proxy holds' : 'follows the client between connections'}`;
    }
    case 'reset-all':
      return 'resets every setting';
    case 'create-temporary':
      return `makes the temporary table ${effect.name}, which pins the server connection`;
    case 'drop-temporary':
      return effect.name === undefined ? 'drops every temporary table' : `drops the temporary table ${effect.name}`;
    case 'pin':
      return 'may pin the server connection to this client';
    case 'unpin':
      return 'may free a pinned server connection';
    case 'prepare':
      return `prepares ${effect.name}, which the proxy keeps for this client`;
    case 'deallocate':
      return `forgets ${effect.name ?? 'every prepared statement'}`;
    case 'define':
      return "changes what is the tenant's own";
    case 'listen':
      return `listens on the tenant's own channel ${effect.channel}`;
    case 'unlisten':
      return `stops listening on ${effect.channel ?? 'every channel'}`;
    case 'cancel':
      return "has the proxy cancel that client's statement, if it is this tenant's";
    case 'manage':
      return `has the proxy ${effect.change.action} the tenant ${effect.change.tenant}`;
    case 'notify':
      return "notifies only the tenant's own listeners";
    case 'discard-all':
      return 'discards all that the session holds';
  }
}
