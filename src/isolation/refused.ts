import type { Refusal, RefusalReason } from './plan.js';

/** Unwinds the planner. `planText` turns it back into data. */
export class ThrownRefusal {
  constructor(readonly refusal: Refusal) {}
}

export type Explanation = Pick<Refusal, 'detail' | 'hint' | 'position'>;

export function refuse(reason: RefusalReason, code: string, message: string, explanation: Explanation = {}): never {
  throw new ThrownRefusal({ kind: 'refusal', reason, code, message, ...explanation });
}

export const CHOOSE_A_TENANT =
  "Choose a tenant in a way that the login's `choose_by` allows, such as `SET partywall.tenant`, or use a login that has a `tenant`.";

/** The rules forbid it. */
export function forbid(reason: RefusalReason, message: string, explanation?: Explanation): never {
  refuse(reason, '42501', message, explanation);
}

/** The proxy cannot make this form safe. */
export function unsupported(message: string, explanation?: Explanation): never {
  refuse('unsupported', '0A000', message, explanation);
}

/** Worded as Postgres would, so that what is concealed looks like what is missing. */
export function missing(code: string, message: string, explanation: Explanation = {}): never {
  throw new ThrownRefusal({
    kind: 'refusal',
    reason: 'unknown_name',
    code,
    message,
    ...explanation,
    unknownName: true,
  });
}
