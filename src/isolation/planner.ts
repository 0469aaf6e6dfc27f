import { isParserReady, loadParser, TOO_COMPLEX } from '../sql/parser.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { Outcome, Refusal } from './plan.js';
import { PlanCache } from './plan-cache.js';
import { planText } from './plan-text.js';
import { PlanThread } from './plan-thread.js';
import type { Scope } from './scope.js';
import { RecentTexts } from './shapes/recent-texts.js';
import { shapeOf } from './shapes/shape.js';
import { ShapeCache } from './shapes/shape-cache.js';

type CacheMetrics = Pick<Metrics, 'planCacheHit' | 'planCacheMiss'>;

const CACHE_BYTES = 64 * 1024 * 1024;
const SHAPE_CACHE_BYTES = 16 * 1024 * 1024;

/** A longer text would hold up every other client for more than a few milliseconds. */
const LONGEST_INLINE_TEXT = 16_000;

/** Learning a shape plans its text three times over. */
const LONGEST_SHAPED_TEXT = LONGEST_INLINE_TEXT / 3;

const GAVE_OUT: Refusal = {
  kind: 'refusal',
  reason: 'too_large',
  code: '54000',
  message: TOO_COMPLEX,
  detail: 'The planner stopped before it was done.',
  hint: 'Split it into smaller statements, or pass the values as parameters.',
};

/** `planText` with caches by text and by shape, and a thread for large texts. */
export class Planner {
  readonly #cache = new PlanCache(CACHE_BYTES);
  readonly #shapes = new ShapeCache(SHAPE_CACHE_BYTES);
  readonly #recent = new RecentTexts();
  readonly #thread = new PlanThread();
  readonly #metrics: CacheMetrics;

  private constructor(metrics: CacheMetrics) {
    this.#metrics = metrics;
  }

  static async start(metrics: CacheMetrics): Promise<Planner> {
    await loadParser();
    return new Planner(metrics);
  }

  /** Plans are shared by those who pass the same Scope object. A promise is never rejected. */
  plan(sql: string, scope: Scope): Outcome | Promise<Outcome> {
    const cached = this.#cache.get(sql, scope);
    if (cached) {
      this.#metrics.planCacheHit();
      return cached;
    }
    const shape = sql.length <= LONGEST_SHAPED_TEXT ? shapeOf(sql) : undefined;
    const shaped = shape && this.#shapes.get(shape, scope);
    if (shaped) {
      this.#metrics.planCacheHit();
      return this.#recent.repeats(sql) ? this.#remember(sql, scope, shaped) : shaped;
    }
    this.#metrics.planCacheMiss();
    if (sql.length > LONGEST_INLINE_TEXT || !isParserReady()) return this.#planLater(sql, scope);
    const outcome = planText(sql, scope);
    if (shape) this.#shapes.learn(sql, shape, scope, outcome);
    return this.#remember(sql, scope, outcome);
  }

  close(): Promise<void> {
    return this.#thread.close();
  }

  async #planLater(sql: string, scope: Scope): Promise<Outcome> {
    if (sql.length > LONGEST_INLINE_TEXT) {
      const outcome = await this.#thread.plan(sql, scope);
      return outcome ? this.#remember(sql, scope, outcome) : GAVE_OUT;
    }
    try {
      while (!isParserReady()) await loadParser();
    } catch {
      return GAVE_OUT;
    }
    return this.#remember(sql, scope, planText(sql, scope));
  }

  #remember(sql: string, scope: Scope, outcome: Outcome): Outcome {
    this.#cache.set(sql, scope, outcome);
    return outcome;
  }
}
