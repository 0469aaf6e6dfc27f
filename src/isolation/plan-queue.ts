import { performance } from 'node:perf_hooks';
import { type MemoryAccount, OutOfMemory } from '../memory/budget.js';
import { memoryLeft } from '../memory/process-limit.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { Outcome } from './plan.js';
import { PlanThread } from './plan-thread.js';
import type { Scope } from './scope.js';

/** A tenant uses one at a time, so there is always one for the others. */
const THREADS = 2;
/** Only one thread at a time takes a longer text, so bulk loads never hold both, and their memory does not add up. */
const BULK_LENGTH = 2 ** 20;
/** The parser's memory never shrinks, so a thread that has needed more than this is replaced. */
const MOST_KEPT_BYTES = 64 * 2 ** 20;
/** A second thread is ended after this long without work. */
const IDLE_MS = 30_000;
/** What the process must really have left beyond a large grant: room for the plan's copies, and for other clients. */
const HEADROOM = 80 * 2 ** 20;
const THREAD_BYTES = 112 * 2 ** 20;
const SMALL_JOB_BYTES = 16 * 2 ** 20;
const WHAT = 'planning this statement';

interface Job {
  readonly sql: string;
  readonly scope: Scope;
  readonly account: MemoryAccount;
  readonly since: number;
  /** The first call of either counts. */
  readonly settle: (outcome: Outcome | undefined) => void;
  readonly fail: (error: unknown) => void;
  /** What its thread has been granted. */
  bytes: number;
  thread?: PlanThread;
  isStopped: boolean;
}

const isBulk = ({ sql }: Job) => sql.length > BULK_LENGTH;

/** Shares the planning threads among tenants, who are known by their memory accounts. */
export class PlanQueue {
  /** In the order of the tenants' turns. */
  readonly #waiting = new Map<MemoryAccount, Job[]>();
  /** A job keeps its place until its thread is free or gone. */
  readonly #running = new Map<MemoryAccount, Job>();
  readonly #idle: PlanThread[] = [];
  #idleTimer: NodeJS.Timeout | undefined;
  #closed = false;
  readonly #metrics: Pick<Metrics, 'planningWait'>;

  constructor(metrics: Pick<Metrics, 'planningWait'>) {
    this.#metrics = metrics;
  }

  get counts(): Record<'waiting' | 'active', number> {
    const waiting = [...this.#waiting.values()].reduce((sum, jobs) => sum + jobs.length, 0);
    return { waiting, active: this.#running.size };
  }

  /** Undefined if its thread died or the queue was closed. Fails with `OutOfMemory`, or with the signal's reason. */
  async plan(sql: string, scope: Scope, account: MemoryAccount, signal: AbortSignal): Promise<Outcome | undefined> {
    if (this.#closed) return undefined;
    const textBytes = 2 * sql.length;
    account.charge(textBytes, WHAT);
    let abort = () => {};
    try {
      return await new Promise((settle, fail) => {
        const job = { sql, scope, account, since: performance.now(), settle, fail, bytes: 0, isStopped: false };
        abort = () => this.#stop(job, signal.reason);
        signal.addEventListener('abort', abort);
        const jobs = this.#waiting.get(account) ?? [];
        // A tenant's long query goes ahead of its own bulk loads.
        const longer = jobs.findIndex((other) => other.sql.length > 2 * sql.length);
        jobs.splice(longer < 0 ? jobs.length : longer, 0, job);
        this.#waiting.set(account, jobs);
        this.#startJobs();
      });
    } finally {
      signal.removeEventListener('abort', abort);
      account.release(textBytes);
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#idleTimer);
    for (const job of [...this.#waiting.values()].flat()) job.settle(undefined);
    this.#waiting.clear();
    const busy = [...this.#running.values()].map(({ thread }) => thread);
    await Promise.all([...this.#idle, ...busy].map((thread) => thread?.end()));
  }

  #startJobs(): void {
    for (const [account, [job]] of this.#waiting) {
      if (this.#running.size === THREADS) return;
      if (!job || this.#running.has(account) || (isBulk(job) && [...this.#running.values()].some(isBulk))) continue;
      this.#dequeue(job);
      this.#running.set(account, job);
      void this.#run(job);
    }
  }

  #dequeue(job: Job): void {
    const others = this.#waiting.get(job.account)?.filter((other) => other !== job) ?? [];
    if (others.length > 0) this.#waiting.set(job.account, others);
    else this.#waiting.delete(job.account);
    this.#metrics.planningWait((performance.now() - job.since) / 1000);
  }

  async #run(job: Job): Promise<void> {
    const { sql, scope, account } = job;
    let outcome: Outcome | undefined;
    try {
      job.thread = this.#threadFor(job);
      outcome = await job.thread.plan(sql, scope, (bytes) => this.#grant(job, bytes));
    } catch {
      // No thread could be started, or sent the text.
    }
    const { thread } = job;
    if (thread && outcome && !job.isStopped && job.bytes <= MOST_KEPT_BYTES) this.#rest(thread);
    else await thread?.end();
    job.isStopped = true;
    account.release(job.bytes);
    this.#running.delete(account);
    job.settle(outcome);

    const next = this.#waiting.get(account);
    if (next && this.#waiting.delete(account)) this.#waiting.set(account, next);
    this.#startJobs();
  }

  #grant(job: Job, bytes: number): boolean {
    if (job.isStopped) return false;
    // Accounts know nothing of the threads themselves, nor of garbage.
    const isTight = job.bytes + bytes > SMALL_JOB_BYTES && bytes > this.#spareBytes();
    const refusal =
      job.account.refusal(bytes, WHAT) ?? (isTight ? new OutOfMemory('process', WHAT, job.account, bytes) : undefined);
    if (refusal) this.#stop(job, refusal);
    else {
      job.account.add(bytes);
      job.bytes += bytes;
    }
    return !refusal;
  }

  #spareBytes(): number {
    const unstarted = THREADS - this.#idle.length - this.#running.size;
    return memoryLeft() - HEADROOM - unstarted * THREAD_BYTES;
  }

  #stop(job: Job, reason: unknown): void {
    if (job.isStopped) return;
    job.isStopped = true;
    job.fail(reason);
    if (job.thread) void job.thread.end();
    else this.#dequeue(job);
  }

  /** Starting a thread takes longer than most plans, so a bulk text leaves a started one for the others. */
  #threadFor(job: Job): PlanThread {
    const others = this.#idle.length + this.#running.size - 1;
    if (!isBulk(job) || others >= THREADS) return this.#idle.pop() ?? this.#spawn();
    if (others === 0 && this.#spareBytes() > 3 * THREAD_BYTES) this.#rest(this.#spawn());
    return this.#spawn();
  }

  #spawn(): PlanThread {
    const thread = new PlanThread();
    void thread.ended.then(() => this.#idle.includes(thread) && this.#idle.splice(this.#idle.indexOf(thread), 1));
    return thread;
  }

  #rest(thread: PlanThread): void {
    if (this.#idle.push(thread) === 1) return;
    clearTimeout(this.#idleTimer);
    this.#idleTimer = setTimeout(() => this.#idle.length > 1 && this.#idle.shift()?.end(), IDLE_MS).unref();
  }
}
