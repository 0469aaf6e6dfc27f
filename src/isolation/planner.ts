import { isParserReady, loadParser, TOO_COMPLEX } from '../sql/parser.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { Outcome, Refusal } from './plan.js';
import { PlanCache } from './plan-cache.js';
import { planText } from './plan-text.js';
import { PlanThread } from './plan-thread.js';
import type { Scope } from './scope.js';

type CacheMetrics = Pick<Metrics, 'planCacheHit' | 'planCacheMiss'>;

const CACHE_BYTES = 64 * 1024 * 1024;

/** A longer text would hold up every other client for more than a few milliseconds. */
const LONGEST_INLINE_TEXT = 16_000;

const GAVE_OUT: Refusal = {
  kind: 'refusal',
  reason: 'too_large',
  code: '54000',
  message: TOO_COMPLEX,
  detail: 'The planner stopped before it was done.',
  hint: 'Split it into smaller statements, or pass the values as parameters.',
};

/** `planText` with a cache, and a thread for large texts. */
export class Planner {
  private readonly cache = new PlanCache(CACHE_BYTES);
  private readonly thread = new PlanThread();

  private constructor(private readonly metrics: CacheMetrics) {}

  static async start(metrics: CacheMetrics): Promise<Planner> {
    await loadParser();
    return new Planner(metrics);
  }

  /** Plans are shared by those who pass the same Scope object. A promise is never rejected. */
  plan(sql: string, scope: Scope): Outcome | Promise<Outcome> {
    const cached = this.cache.get(sql, scope);
    if (cached) {
      this.metrics.planCacheHit();
      return cached;
    }
    this.metrics.planCacheMiss();
    if (sql.length <= LONGEST_INLINE_TEXT && isParserReady()) return this.remember(sql, scope, planText(sql, scope));
    return this.planLater(sql, scope);
  }

  close(): Promise<void> {
    return this.thread.close();
  }

  private async planLater(sql: string, scope: Scope): Promise<Outcome> {
    if (sql.length > LONGEST_INLINE_TEXT) {
      const outcome = await this.thread.plan(sql, scope);
      return outcome ? this.remember(sql, scope, outcome) : GAVE_OUT;
    }
    try {
      while (!isParserReady()) await loadParser();
    } catch {
      return GAVE_OUT;
    }
    return this.remember(sql, scope, planText(sql, scope));
  }

  private remember(sql: string, scope: Scope, outcome: Outcome): Outcome {
    this.cache.set(sql, scope, outcome);
    return outcome;
  }
}
