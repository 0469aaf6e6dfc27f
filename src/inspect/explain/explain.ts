import {
  type Effect,
  type Fill,
  foreignRowRefusal,
  type Plan,
  planText,
  type Refusal,
  render,
  renderStep,
  type Scope,
  spellsId,
  type TenantCheck,
} from '../../isolation/index.js';
import { quoteLiteral } from '../../sql/quote.js';
import { type Reason, reasonsFor } from './reasons.js';

export type Explanation = { readonly statement: string } & (
  | { readonly sent: readonly string[]; readonly reasons: readonly Reason[] }
  | { readonly refusal: Objection }
);

/** Its position counts from the start of its own statement. */
export type Objection = Pick<Refusal, 'code' | 'message' | 'detail' | 'hint' | 'position'>;

/** What a session knows, and a scope does not. */
export interface Audience {
  readonly tenantId: string | undefined;
  /** The value of one of the login's attributes. */
  attribute?(name: string): string | undefined;
  /** Says which timeout applies, or the session's objection to the one asked for. */
  timeout?(plan: Plan): string | Objection | undefined;
  /** Gives the scope of the statements after this effect, or the session's objection to it. */
  follow?(effect: Effect, scope: Scope): Scope | Objection;
}

/** What the proxy would do with each statement, up to the first that it refuses. Needs `loadParser`; runs nothing. */
export function explainText(sql: string, start: Scope, audience: Audience): Explanation[] {
  const whole = planText(sql, start);
  const statements = whole.kind === 'batch' ? whole.statements.map(({ text }) => text.trim()) : [sql];
  const explanations: Explanation[] = [];
  let scope = start;
  for (const statement of statements) {
    const outcome = whole.kind === 'batch' ? planText(statement, scope) : whole;
    if (outcome.kind === 'batch') throw new Error('a statement was split twice');
    const timeout = outcome.kind === 'plan' ? audience.timeout?.(outcome) : undefined;
    const objection = typeof timeout === 'object' ? timeout : undefined;
    const next = outcome.kind === 'plan' ? (objection ?? scopeAfter(outcome, scope, audience)) : outcome;
    if ('code' in next) {
      const { code, message, detail, hint, position } = next;
      return [...explanations, { statement, refusal: { code, message, detail, hint, position } }];
    }
    if (outcome.kind === 'plan') {
      const { sent, reasons } = explainPlan(statement, outcome, scope, audience);
      if (typeof timeout === 'string') reasons.push({ kind: 'timeout', subject: 'timeout', text: timeout });
      explanations.push({ statement, sent, reasons });
    }
    scope = next;
  }
  return explanations;
}

function explainPlan(statement: string, plan: Plan, scope: Scope, { tenantId, attribute }: Audience) {
  const fill: Fill = ({ value }) => {
    if (value.kind === 'setting' || value.kind === 'session') return quoteLiteral(`<${value.name}>`);
    const given = value.kind === 'attribute' ? attribute?.(value.name) : tenantId;
    return given === undefined ? 'NULL' : quoteLiteral(given);
  };
  const text = render(plan, fill).trim();
  const after = plan.after.map((step) => renderStep(plan, step, fill));
  return { sent: [...plan.before, text, ...after], reasons: reasonsFor(plan, statement, text, scope) };
}

function scopeAfter(plan: Plan, before: Scope, audience: Audience): Scope | Objection {
  const foreign = plan.command === 'prepare' ? undefined : plan.checks.find((check) => fails(check, audience));
  if (foreign) {
    const { code, message, detail, hint } = foreignRowRefusal(foreign);
    return { code, message, detail, hint };
  }
  let scope = before;
  for (const effect of plan.effects) {
    const next = audience.follow?.(effect, scope) ?? scope;
    if ('code' in next) return next;
    scope = withTemporaryTables(effect, next);
  }
  return scope;
}

function fails({ operand, family }: TenantCheck, { tenantId }: Audience): boolean {
  return operand.kind === 'constant' && !spellsId(operand.value, tenantId, family);
}

function withTemporaryTables(effect: Effect, scope: Scope): Scope {
  if (effect.kind !== 'create-temporary' && effect.kind !== 'drop-temporary') return scope;
  const temporary = new Map(effect.name === undefined ? [] : scope.temporary);
  if (effect.kind === 'create-temporary') temporary.set(effect.name, effect.types);
  else temporary.delete(effect.name ?? '');
  return { ...scope, temporary };
}
