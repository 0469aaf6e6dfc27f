import type { Node, RawStmt } from '@pgsql/types';
import { TooCostly } from '../sql/allowance.js';
import { required } from '../sql/ast.js';
import { ParseError, parse, TOO_COMPLEX } from '../sql/parser.js';
import { Source } from '../sql/source.js';
import { Splicer } from '../sql/splicer.js';
import { assertionOf } from './assumptions/assertion.js';
import { reliedOn } from './assumptions/relied-on.js';
import { readDirectives } from './directives.js';
import { Draft } from './draft.js';
import { Folding, type Misfit, type Pins } from './folding/folding.js';
import { checkReach } from './functions/check-reach.js';
import { exemptionOf, mayRunCode } from './guards/code-reach.js';
import { requireTenantRole } from './guards/hardening.js';
import { effectiveScope } from './names/pending.js';
import { hintAtOwnRole } from './own-role/hint.js';
import {
  type Batch,
  type Command,
  type Directives,
  isWork,
  type Outcome,
  type Plan,
  type Refusal,
  type Segment,
} from './plan.js';
import { startOf } from './query/place.js';
import { ThrownRefusal } from './refused.js';
import { standbyFit } from './replica-fit.js';
import { ownRoleOf, type Scope } from './scope.js';
import { answerTo } from './statements/answers.js';
import { planListenBlock } from './statements/channels.js';
import { planUnlessDone } from './statements/if-not-exists.js';
import { planTenantChange, tenantChangeIn } from './statements/tenant-schemas.js';
import { verified } from './verify/verify.js';

/** Is shown what the rewriter is about to work on. */
type Watcher = (statement: Node, source: Source, draft: Draft) => void;

/** Makes one message's SQL safe for any tenant of the scope, or refuses it. Needs `loadParser`. Never throws. */
export const planText = (sql: string, scope: Scope, watch?: Watcher): Outcome =>
  withHint(scope, (each) => planSource(new Source(sql), each, each === scope ? watch : undefined));

/** The same, in less time and memory where the text has long lists. */
export const planLongText = (sql: string, scope: Scope): Outcome => withHint(scope, (each) => planFolded(sql, each));

function withHint(scope: Scope, plan: (scope: Scope) => Outcome): Outcome {
  const outcome = plan(scope);
  return outcome.kind === 'refusal' ? hintAtOwnRole(outcome, scope, plan) : outcome;
}

function planFolded(sql: string, scope: Scope): Outcome {
  const source = new Source(sql);
  const pins: Pins = new Map();
  try {
    for (;;) {
      const folding = Folding.of(source, pins);
      if (!folding) return planSource(source, scope);
      const outcome = planSource(folding.source, scope, undefined, folding);
      // An item that was left out may not parse, and the client is owed that error.
      if (outcome.kind === 'refusal' && outcome.reason === 'unverified') return planSource(source, scope);
      if (outcome.kind === 'refusal') return { ...outcome, position: folding.position(outcome.position) };
      if (outcome.kind !== 'misfit') return outcome;
      if (!outcome.hasNewPins) return planSource(source, scope);
    }
  } catch (error) {
    return toRefusal(error);
  }
}

function planSource(source: Source, given: Scope, watch?: Watcher): Outcome;
function planSource(source: Source, given: Scope, watch: undefined, folding: Folding): Outcome | Misfit;
function planSource(source: Source, given: Scope, watch?: Watcher, folding?: Folding): Outcome | Misfit {
  let directives: Directives | undefined;
  try {
    const scope = effectiveScope(given);
    const statements = parse(source);
    const [statement] = statements;
    if (!statement) return toPlan('empty', [], new Draft(scope));
    if (statements.length > 1) return toBatch(statements, source, folding);
    // A statement that changes a tenant does not run as that tenant.
    if (!tenantChangeIn(required(statement.stmt), scope))
      directives = readDirectives(required(statement.stmt), source, scope.rules.schemaPrefix);
    const text = new Splicer(source);
    const rewriteText = () => rewrite(statement, text, scope, watch);
    const plan = folding ? folding.unfolded(rewriteText, text) : rewriteText();
    return plan.kind === 'misfit' ? plan : { ...verified(plan, scope), directives };
  } catch (error) {
    return { ...toRefusal(error), directives };
  }
}

const NOT_ON_A_STANDBY = { fitsReplica: false, runsOnStandby: false };

function rewrite({ stmt }: RawStmt, text: Splicer, scope: Scope, watch: Watcher | undefined): Plan {
  const draft = new Draft(scope);
  watch?.(required(stmt), text.source, draft);
  const [statement, place] = [required(stmt), startOf(draft, text)];
  const command =
    planTenantChange(statement, place) ?? planListenBlock(statement, place) ?? planUnlessDone(statement, place);
  if (command !== 'transaction' && command !== 'setting' && !ownRoleOf(scope)) checkReach(draft);
  draft.endWalk();
  if (draft.callsTrusted || draft.drawsSequences) requireTenantRole(scope);
  const segments = text.finish();
  // DDL that is skipped rests on its objects as a read does.
  const reliances = reliedOn(required(stmt), draft.notices ? 'select' : command, segments, draft);
  const plan = {
    ...toPlan(command, segments, draft),
    assumptions: assertionOf(reliances, scope),
    answer: answerTo(required(stmt), draft),
    ...standbyFit(statement, command, draft, reliances),
  };
  const heldBy = isWork(plan) ? ownRoleOf(scope) : undefined;
  // Even a plain read may run the tenant's code, through a view or a policy.
  return heldBy
    ? { ...plan, heldBy, runsCode: true, runsOpaqueCode: true, onlyReads: false, ...NOT_ON_A_STANDBY }
    : plan;
}

function toPlan(command: Command, segments: readonly Segment[], draft: Draft): Plan {
  const { slots, parameters, effects, tag, freezesTime, drawsSequences, runsOpaqueCode } = draft;
  return {
    kind: 'plan',
    command,
    segments,
    slots,
    parameters,
    checks: [...draft.checks.values()],
    effects,
    tag,
    notices: draft.notices,
    tables: [...draft.tables],
    secrecy: draft.secrecy,
    freezesTime,
    drawsSequences,
    runsOpaqueCode,
    runsCode: mayRunCode(draft),
    before: draft.before,
    after: draft.after.map((step) => (typeof step === 'string' ? step : step.finish())),
    copyIn: draft.copyIn,
    executes: draft.executes,
    asOwner: draft.asOwner,
    exemption: exemptionOf(command, draft),
    cursor: draft.cursor,
    hidesRows: draft.hidesRows,
    readsSequences: draft.readsSequences,
    onlyReads: command === 'select' && draft.isPlainRead && !draft.asOwner,
    ...NOT_ON_A_STANDBY,
  };
}

/** Each statement begins after the last one's semicolon, so that it keeps its comments. */
function toBatch(raw: readonly RawStmt[], parsed: Source, folding: Folding | undefined): Batch {
  const source = folding?.whole ?? parsed;
  let start = 0;
  const statements = raw.map(({ stmt_location: location = 0, stmt_len: length }) => {
    const end = length ? (folding?.offset(location + length) ?? location + length) : source.byteLength;
    const statement = { text: source.slice(start, end), offset: source.characterOffset(start) };
    start = end + 1;
    return statement;
  });
  return { kind: 'batch', statements };
}

export const tooLarge = (detail: string): Refusal => ({
  kind: 'refusal',
  reason: 'too_large',
  code: '54000',
  message: TOO_COMPLEX,
  detail,
  hint: 'Split it into smaller statements, or pass the values as array parameters.',
});

function toRefusal(error: unknown): Refusal {
  if (error instanceof ThrownRefusal) return error.refusal;
  if (error instanceof TooCostly) return tooLarge(error.message);
  if (error instanceof ParseError) {
    const { code, message, position, detail } = error;
    return detail ? tooLarge(detail) : { kind: 'refusal', reason: 'syntax', code, message, position };
  }
  const detail = error instanceof Error ? error.message : undefined;
  if (detail?.includes('call stack')) return tooLarge('It nests too deeply for the planner.');
  return {
    kind: 'refusal',
    reason: 'unverified',
    code: '0A000',
    message: 'the proxy could not rewrite this statement',
    detail,
  };
}
