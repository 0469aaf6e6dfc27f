import type { MemoryAccount } from '../memory/budget.js';
import { FixedAllowance, within } from '../sql/allowance.js';
import { isParserReady, loadParser } from '../sql/parser.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { Outcome } from './plan.js';
import { PlanCache } from './plan-cache.js';
import { PlanQueue } from './plan-queue.js';
import { planLongText, planText, tooLarge } from './plan-text.js';
import type { Scope } from './scope.js';
import { RecentTexts } from './shapes/recent-texts.js';
import { shapeOf } from './shapes/shape.js';
import { ShapeCache } from './shapes/shape-cache.js';

type PlannerMetrics = Pick<Metrics, 'planCacheHit' | 'planCacheMiss' | 'planningWait'>;

const CACHE_BYTES = 64 * 1024 * 1024;
const SHAPE_CACHE_BYTES = 16 * 1024 * 1024;

/** A longer text would hold up every other client for more than a few milliseconds. */
const LONGEST_INLINE_TEXT = 64_000;
/** So would a shorter one that does not fold, or that expands. The depth is what the main thread's stack is sure to hold. */
const INLINE = { bytes: 16 * 2 ** 20, depth: 150 };
/** Time does not follow from size: each column may be looked for in each table. */
const INLINE_MS = 100;

/** Learning a shape plans its text three times over. */
const LONGEST_SHAPED_TEXT = 5000;

/** `planText` with caches by text and by shape, and threads for large texts. */
export class Planner {
  readonly #cache = new PlanCache(CACHE_BYTES);
  readonly #shapes = new ShapeCache(SHAPE_CACHE_BYTES);
  readonly #recent = new RecentTexts();
  readonly #queue: PlanQueue;
  readonly #metrics: PlannerMetrics;

  private constructor(metrics: PlannerMetrics) {
    this.#metrics = metrics;
    this.#queue = new PlanQueue(metrics);
  }

  static async start(metrics: PlannerMetrics): Promise<Planner> {
    await loadParser();
    return new Planner(metrics);
  }

  /** How many texts wait for a thread, and how many have one. */
  get counts(): PlanQueue['counts'] {
    return this.#queue.counts;
  }

  /** Plans are shared by those who pass the same Scope object. Undefined if the text is one for `planInTurn`. */
  plan(sql: string, scope: Scope): Outcome | undefined {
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
    if (!isParserReady()) loadParser().catch(() => {});
    if (sql.length > LONGEST_INLINE_TEXT || !isParserReady()) return undefined;
    const isLong = sql.length > LONGEST_SHAPED_TEXT;
    const allowance = new FixedAllowance(
      INLINE.bytes,
      INLINE.depth,
      isLong ? performance.now() + INLINE_MS : undefined,
    );
    const outcome = within(allowance, () => (isLong ? planLongText : planText)(sql, scope));
    if (outcome.kind === 'refusal' && outcome.reason === 'too_large') return undefined;
    if (shape) this.#shapes.learn(sql, shape, scope, outcome);
    return this.#remember(sql, scope, outcome);
  }

  /** Plans on a thread, in the turn of the account's owner and at its cost. Fails as `PlanQueue.plan` does. */
  async planInTurn(sql: string, scope: Scope, account: MemoryAccount, signal: AbortSignal): Promise<Outcome> {
    const outcome = await this.#queue.plan(sql, scope, account, signal);
    return outcome ? this.#remember(sql, scope, outcome) : tooLarge('The planner stopped before it was done.');
  }

  close(): Promise<void> {
    return this.#queue.close();
  }

  #remember(sql: string, scope: Scope, outcome: Outcome): Outcome {
    this.#cache.set(sql, scope, outcome);
    return outcome;
  }
}
