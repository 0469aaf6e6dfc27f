import { performance } from 'node:perf_hooks';
import type { Plan } from '../../isolation/index.js';
import { Refused } from '../../routing/refused.js';
import type { Replica } from '../../routing/replicas/replica.js';
import type { Target } from '../../routing/targets.js';
import type { Metrics, ReadOutcome } from '../../telemetry/metrics.js';
import { isBatchOfOneRun } from '../../wire/look-ahead.js';
import { SqlError } from '../../wire/sql-error.js';
import type { Sending } from '../decide/decision.js';
import type { Link } from '../link/link.js';
import type { Driver } from '../link/owner.js';
import type { ClientStatement } from '../statement/prepared.js';
import type { Change, Run } from '../statement/run.js';
import { FOR_REPLIES, Wait } from '../statement/wait.js';
import type { Conversation } from './conversation.js';
import {
  type Begin,
  beginOf,
  canStayOnStandby,
  endsOrChooses,
  isolationOf,
  isReadOnly,
  isWholeRead,
  reads,
} from './replica-fit.js';

/** The most of a result that is held back, and the part of its tenant's memory that it may take. */
const MAX_HELD_BYTES = 4 * 1024 * 1024;
const MEMORY_SHARE = 64;
const OVERSIZED_MS = 10_000;

/** Until when a plan stays on the primary, for a result that was too large to hold back. */
const oversizedUntil = new WeakMap<Plan, number>();
const firstSeen = new WeakMap<object, number>();

function seenSince(thing: object, now: number): number {
  if (!firstSeen.has(thing)) firstSeen.set(thing, now);
  return firstSeen.get(thing) as number;
}

/** A batch on a replica whose replies are held back, so that the primary can still answer it instead. */
interface Attempt {
  readonly link: Link;
  readonly run: Run;
  readonly isInTransaction: boolean;
  readonly begins: boolean;
  readonly prepared: ClientStatement | undefined;
}

/** Where the current message stands. It `needs` every commit from before that time. */
type Search = { readonly needs: number; step: 'new' | 'waiting' | 'asked'; replica?: Replica | undefined } | 'primary';

function runsOf(decision: Sending): readonly Run[] | undefined {
  if (decision.what === 'query') return decision.script.steps.map(({ run }) => run);
  if (decision.what === 'one-shot') return [decision.shot.run];
  return 'statement' in decision ? [decision.run] : undefined;
}

/** Sends a client's reads to a replica that is fresh enough, and takes them back when it lets them down. */
export class ReplicaReads {
  readonly #conversation: Conversation;
  readonly #driver: Driver;
  readonly #metrics: Metrics;
  #search: Search | undefined;
  #attempt: Attempt | undefined;
  /** What began the open transaction. */
  #begin: Begin | undefined;
  /** A link that is only being rolled back. */
  #left: Link | undefined;
  /** The open transaction has one snapshot, and so cannot change servers. */
  #hasSnapshot = false;
  /** One such transaction has needed the primary, so the client's later ones begin there. */
  #snapshotsStayHome = false;

  constructor(conversation: Conversation, driver: Driver, metrics: Metrics) {
    this.#conversation = conversation;
    this.#driver = driver;
    this.#metrics = metrics;
  }

  /** The current message waits to learn whether a replica is fresh enough. */
  get isWaiting(): boolean {
    return typeof this.#search === 'object' && this.#search.step === 'waiting';
  }

  /** Comes before a message is sent. Unless it leaves the lease with a replica's connection, that goes to the primary. */
  route(decision: Sending): Wait | undefined {
    const { lease, router } = this.#conversation;
    const { link } = lease;
    const lag = router.choice.identity.login.replicaReads;
    if (this.#attempt || !(link?.replica || (lag !== undefined && !lease.holdsServer))) return undefined;
    const runs = runsOf(decision);
    if (!runs) return undefined;
    if (link && this.#hasSnapshot) return this.#keepSnapshot(link, runs);
    if (link && !link.drained) return FOR_REPLIES;
    if (link && runs.length === 1 && runs.every(endsOrChooses) && this.#isWholeBatch(decision))
      return this.#beginAttempt(link, decision, runs, runs[0] as Run);
    const run = runs.find(reads);
    const replica = run && lag !== undefined && this.#mayLeave(decision, runs, run) && this.#find(run.target, lag);
    if (replica instanceof Wait) return replica;
    if (!replica) return link && this.#leave(link);
    const opened = lease.open(run.target, run, replica);
    if (opened instanceof Wait) return opened;
    this.#hasSnapshot = this.#takesSnapshot(runs, replica);
    return this.#beginAttempt(opened, decision, runs, run);
  }

  endMessage(): void {
    this.#search = undefined;
  }

  apply(change: Change): void {
    if (change.kind === 'begin') this.#begin = change;
    else if (change.kind === 'commit' || change.kind === 'rollback') this.#hasSnapshot = false;
  }

  /** The replica has answered the batch, or as much of it as can be held back. */
  succeeded(): void {
    const attempt = this.#attempt;
    if (!attempt) return;
    this.#attempt = undefined;
    attempt.link.endPrecaution();
    this.#conversation.client.out.release();
    if (attempt.run.isWork) this.#count(attempt.run.target, 'replica');
  }

  /** Ends an attempt that has outgrown its room, or whose replica is silent or holds it up. */
  review(): void {
    if (!this.#attempt) return;
    const { link, run, isInTransaction, begins } = this.#attempt;
    const { client, lease } = this.#conversation;
    const isOversized = client.out.heldBytes > Math.min(MAX_HELD_BYTES, run.target.limits.memory / MEMORY_SHARE);
    if (link.replica?.letsDown(link.server)) {
      if (this.#takeBack('failed')) lease.abandon();
    } else if (isOversized && (isInTransaction || begins)) this.succeeded();
    else if (isOversized && this.#takeBack('too_large')) {
      oversizedUntil.set(run.plan, performance.now() + OVERSIZED_MS);
      lease.abandon();
    }
  }

  /** For an error from a replica. Returns whether the primary will answer instead. */
  retry(): boolean {
    const attempt = this.#attempt;
    if (!attempt || !this.#takeBack('failed')) return false;
    attempt.link.startOver();
    if (attempt.begins) attempt.link.rollBack();
    this.#left = attempt.link;
    return true;
  }

  /** For a replica's connection that has ended. Returns whether the session can go on without it. */
  survive(): boolean {
    const conversation = this.#conversation;
    const { lease, state } = conversation;
    const { link } = lease;
    const isIdle = !this.#attempt && (link === this.#left || (link?.drained && !link.midBatch));
    if (!isIdle && !this.#takeBack('failed')) return false;
    lease.abandon();
    if (isIdle && this.#hasSnapshot && state.status !== 'I') conversation.rollBack(replicaLost());
    return true;
  }

  #isWholeBatch(decision: Sending): boolean {
    if (decision.what === 'query') return !decision.script.refusal;
    return decision.what === 'one-shot' || isBatchOfOneRun(this.#conversation.client.inbox);
  }

  #mayLeave(decision: Sending, runs: readonly Run[], { target, plan }: Run): boolean {
    const { lease, state } = this.#conversation;
    if (this.#search === 'primary' || target.database.replicas.all.length === 0 || target.role) return false;
    if (state.status === 'E' || (lease.link && lease.link.database !== target.database)) return false;
    const begin = state.status === 'T' ? this.#begin : beginOf(runs);
    const levels = [isolationOf(undefined, lease.settings), isolationOf(begin, lease.settings)];
    if (levels.includes('serializable') || (begin && !isReadOnly(begin, lease.settings))) return false;
    if (this.#snapshotsStayHome && this.#takesSnapshot(runs, target.database.replicas.all[0])) return false;
    if (!isWholeRead(runs, state.status === 'T') || !this.#isWholeBatch(decision)) return false;
    if (begin || performance.now() > (oversizedUntil.get(plan) ?? 0)) return true;
    return this.#stayHome(target, 'too_large');
  }

  #takesSnapshot(runs: readonly Run[], replica: Replica | undefined): boolean {
    const { lease, state } = this.#conversation;
    const begin = state.status === 'T' ? this.#begin : beginOf(runs);
    return begin !== undefined && (isolationOf(begin, lease.settings) ?? replica?.isolation) === 'repeatable read';
  }

  #find(target: Target, lag: number): Replica | Wait | false {
    const { lease } = this.#conversation;
    const { replicas } = target.database;
    const wait = lease.waitForMove(target) ?? lease.waitForResume(target);
    if (wait) return wait;
    const now = performance.now();
    // No lag may reach back to before the tenant's move, or a change of the catalog.
    const seenAt = Math.max(seenSince(target.tenant ?? target.scope, now), seenSince(target.scope, now));
    const isUnderWay = typeof this.#search === 'object' && this.#search.needs >= seenAt;
    if (!isUnderWay) this.#search = { needs: Math.max(now - lag, lease.wroteAt, seenAt), step: 'new' };
    const search = this.#search as Exclude<Search, 'primary'>;
    const { link } = lease;
    const serving = replicas
      .serving(target.database.endpointAs(undefined))
      .filter((replica) => !link || (replica === link.replica && !link.server.retired));
    const fresh = serving.filter(({ freshAsOf }) => freshAsOf >= search.needs);
    if (!search.replica || !fresh.includes(search.replica))
      // A limit on concurrent statements counts in each pool, so a tenant that has one keeps to one replica.
      search.replica = target.limits.concurrentStatements === undefined ? leastBusy(fresh) : fresh[0];
    if (search.replica) return search.replica;
    const caughtUp = search.step === 'new' ? replicas.catchUp(serving, search.needs) : undefined;
    if (!caughtUp) return this.#stayHome(target, serving.length > 0 ? 'lagging' : 'unavailable');
    search.step = 'waiting';
    return new Wait(caughtUp.then(() => (search.step = 'asked')));
  }

  #stayHome(target: Target, outcome: ReadOutcome): false {
    this.#search = 'primary';
    this.#count(target, outcome);
    return false;
  }

  #beginAttempt(link: Link, decision: Sending, runs: readonly Run[], run: Run): undefined {
    const { client, lease, state } = this.#conversation;
    const opening = beginOf(runs) && runs[0];
    if (opening) lease.deferBegin(opening.text());
    link.takePrecaution();
    link.awaitBatch();
    client.out.hold();
    const prepared = decision.what === 'parse' ? decision.statement : undefined;
    this.#attempt = { link, run, isInTransaction: state.status !== 'I', begins: opening !== undefined, prepared };
  }

  /** Undoes the attempt, and makes its messages the next again. False if the client must hear of the failure. */
  #takeBack(outcome: ReadOutcome): boolean {
    const attempt = this.#attempt;
    const { client, names, state } = this.#conversation;
    if (!attempt || !this.#driver.replay(0)) return false;
    this.#attempt = undefined;
    this.#hasSnapshot = false;
    client.out.discard();
    if (attempt.prepared) names.remove(attempt.prepared);
    if (!attempt.isInTransaction) {
      state.fail();
      state.ready('I');
    }
    this.#stayHome(attempt.run.target, outcome);
    return true;
  }

  #keepSnapshot(link: Link, runs: readonly Run[]): Wait | undefined {
    // An earlier Query, or the last statement of this batch, may have ended the transaction.
    if (!link.drained && (!link.midBatch || link.lastRun?.endsTransaction)) return FOR_REPLIES;
    if (canStayOnStandby(runs)) return undefined;
    this.#snapshotsStayHome = true;
    throw new Refused('unsupported', '40001', 'this statement cannot run on the replica that has the transaction', {
      detail: 'A REPEATABLE READ transaction cannot move to the primary once it has its snapshot.',
      hint: 'Retry it on this connection, which now keeps them on the primary, or use a login without `replica_reads`.',
    });
  }

  /** Ends the replica's part in a transaction. The next link sends its BEGIN again. */
  #leave(link: Link): Wait {
    this.#left = link;
    link.rollBack();
    return FOR_REPLIES;
  }

  #count({ database }: Target, outcome: ReadOutcome): void {
    this.#metrics.replicaRead(database.pool.options.name, outcome);
  }
}

/** Chance decides between equals. */
const loadOf = ({ pool }: Replica) => pool.activeCount + Math.random();

const leastBusy = (replicas: readonly Replica[]): Replica | undefined =>
  replicas.length < 2 ? replicas[0] : replicas.reduce((a, b) => (loadOf(b) < loadOf(a) ? b : a));

const replicaLost = () =>
  new SqlError('40001', 'the transaction was rolled back, as its connection to a replica was lost', {
    hint: 'The transaction might succeed if retried.',
  });
