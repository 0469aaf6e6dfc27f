import { isQuery, type Outcome, type Plan } from '../plan.js';
import { BYTES_PER_OBJECT, estimateBytes, ScopedCache } from '../plan-cache.js';
import type { Scope } from '../scope.js';
import type { Shape } from './shape.js';
import { buildTemplate, instantiate, type Template } from './template.js';

/** A template takes two more plannings, so a shape gets one only when it comes a second time. */
type Knowledge = Template | 'seen once' | 'unfit';

/** Plans by scope and shape. Texts whose pinned literals differ are kept as variants, within the same budget. */
export class ShapeCache {
  readonly #known: ScopedCache<Knowledge>;

  constructor(maxBytes: number) {
    this.#known = new ScopedCache(maxBytes);
  }

  get(shape: Shape, scope: Scope): Plan | undefined {
    const first = this.#known.get(shape.key, scope);
    if (typeof first !== 'object') return undefined;
    const plan = instantiate(first, shape.literals);
    if (plan) return plan;
    const variant = this.#known.get(variantKey(shape, first), scope);
    return typeof variant === 'object' ? instantiate(variant, shape.literals) : undefined;
  }

  /** Takes note of what `planText` gave for a text that `get` had no plan for. Needs the parser. */
  learn(sql: string, shape: Shape, scope: Scope, outcome: Outcome): void {
    if (!isPlainQuery(outcome)) return;
    const first = this.#known.get(shape.key, scope);
    const key = typeof first === 'object' ? variantKey(shape, first) : shape.key;
    const known = this.#known.get(key, scope);
    const keyBytes = 3 * BYTES_PER_OBJECT + 2 * (key.length + sql.length);
    if (known === undefined) this.#known.set(key, scope, 'seen once', keyBytes);
    if (known !== 'seen once') return;
    const bytes = keyBytes + estimateBytes(sql, outcome) + BYTES_PER_OBJECT * shape.literals.length;
    const template = this.#known.admits(bytes) ? buildTemplate(sql, shape.literals, outcome, scope) : undefined;
    this.#known.set(key, scope, template ?? 'unfit', template ? bytes : keyBytes);
  }
}

/** In a shape's own key, a NUL is always followed by a letter. */
function variantKey({ key, literals }: Shape, { pinned }: Template): string {
  let variant = `${key}\0`;
  for (const index of pinned) variant += `\0${literals[index]?.text}`;
  return variant;
}

/** Only such a plan holds the client's text nowhere but in its segments. */
const isPlainQuery = (outcome: Outcome): outcome is Plan =>
  outcome.kind === 'plan' &&
  isQuery(outcome) &&
  outcome.effects.length + outcome.before.length + outcome.after.length === 0;
