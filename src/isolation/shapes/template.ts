import { isDeepStrictEqual } from 'node:util';
import type { Plan, Segment } from '../plan.js';
import { planText } from '../plan-text.js';
import type { Scope } from '../scope.js';
import { type Literal, type LiteralClass, shapeOf } from './shape.js';
import { unreadLiterals } from './unread-literals.js';

/** The plan of one text, and which of its literals may be swapped for others of their class. */
export interface Template {
  readonly plan: Plan;
  readonly literals: readonly Literal[];
  /** The indexes of the literals that the plan may depend on. */
  readonly pinned: readonly number[];
}

/** Two of each, of unlike lengths, so that one always differs from the client's literal and moves what follows. */
const SENTINELS: Record<LiteralClass, readonly [string, string]> = {
  int4: ['1357924', '86420'],
  int8: ['135792468013', '86420975318642'],
  huge: ['135792468013579246801', '86420975318642097531864'],
  decimal: ['1357.924', '86.42'],
  string: ["'q''é z'", "'zé'"],
};

/** Undefined unless some literal is shown not to matter. `plan` is what `planText` gave for `sql`. */
export function buildTemplate(
  sql: string,
  literals: readonly Literal[],
  plan: Plan,
  scope: Scope,
): Template | undefined {
  const unread = unreadLiterals(sql, literals, scope);
  const free = new Set(literals.filter((literal) => unread.has(literal) && isCopiedOnce(literal, plan)));
  if (free.size === 0) return undefined;
  const template = { plan, literals, pinned: literals.flatMap((literal, index) => (free.has(literal) ? [] : index)) };

  // A trial finds what the watch cannot: text that was copied elsewhere, or that the verifier relied on.
  const trial = withSentinels(sql, free);
  const shape = shapeOf(trial);
  if (!shape || shape.key !== shapeOf(sql)?.key) return undefined;
  return isDeepStrictEqual(instantiate(template, shape.literals), planText(trial, scope)) ? template : undefined;
}

/** The plan for another text of the template's shape. Undefined if a pinned literal differs. */
export function instantiate({ plan, literals, pinned }: Template, given: readonly Literal[]): Plan | undefined {
  for (const index of pinned) if (given[index]?.text !== literals[index]?.text) return undefined;
  const segments: Segment[] = [];
  let next = 0;
  let shift = 0;
  for (const segment of plan.segments) {
    for (let old = literals[next]; old && old.start < segment.origin; old = literals[next]) {
      shift += (given[next++]?.text.length ?? 0) - old.text.length;
    }
    const origin = segment.origin + shift;
    if (segment.kind === 'copied') {
      segments.push({ kind: 'copied', text: swapped(segment.text, segment.origin, literals, given, next), origin });
    } else if (shift === 0) segments.push(segment);
    else if (segment.kind === 'hole') segments.push({ kind: 'hole', slot: segment.slot, origin });
    else segments.push({ kind: 'added', text: segment.text, origin });
  }
  return { ...plan, segments };
}

/** `first` is the index of the first literal at or after `origin`. */
function swapped(text: string, origin: number, old: readonly Literal[], given: readonly Literal[], first: number) {
  let result = '';
  let copied = 0;
  for (let index = first; index < old.length; index += 1) {
    const literal = old[index];
    if (!literal || literal.start + literal.text.length > origin + text.length) break;
    result += text.slice(copied, literal.start - origin) + given[index]?.text;
    copied = literal.start - origin + literal.text.length;
  }
  return result + text.slice(copied);
}

function isCopiedOnce({ start, text }: Literal, { segments }: Plan): boolean {
  const holds = (segment: Segment) =>
    segment.kind === 'copied' && segment.origin <= start && segment.text.startsWith(text, start - segment.origin);
  return segments.filter(holds).length === 1;
}

function withSentinels(sql: string, literals: Iterable<Literal>): string {
  let result = '';
  let copied = 0;
  for (const { kind, start, text } of literals) {
    const [usual, other] = SENTINELS[kind];
    result += sql.slice(copied, start) + (text.length === usual.length ? other : usual);
    copied = start + text.length;
  }
  return result + sql.slice(copied);
}
