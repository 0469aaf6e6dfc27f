import type { SettingValues } from '../../pool/settings.js';
import { type Change, isTrue, type Run } from '../statement/run.js';

// Which statements and transactions may go to a replica.

export type Begin = Extract<Change, { kind: 'begin' }>;

/** The BEGIN that a Query starts with. */
export const beginOf = (runs: readonly Run[]): Begin | undefined =>
  runs[0]?.changes.find((change) => change.kind === 'begin');

export const isReadOnly = ({ readOnly }: Begin, { values }: SettingValues): boolean =>
  readOnly ?? isTrue(values.get('default_transaction_read_only') ?? null);

/** Undefined leaves it to the server. */
export const isolationOf = (begin: Begin | undefined, { values }: SettingValues): string | undefined =>
  (begin?.isolation ?? values.get('default_transaction_isolation'))?.toLowerCase();

/** Such as the choice of a tenant, which the proxy holds, and any server can do without. */
const chooses = ({ plan }: Run) => plan.answer !== undefined && plan.effects.every(({ kind }) => kind === 'set');

export const reads = ({ plan, isWork }: Run) => isWork && plan.fitsReplica && plan.effects.length === 0 && !plan.cursor;

export const endsOrChooses = (run: Run): boolean => run.endsTransaction || chooses(run);

/**
 * Whether the statements of one batch leave nothing on a replica, and can be run again from the first: reads, and
 * outside a transaction also a BEGIN and choices before them, and that BEGIN's COMMIT after them.
 */
export function isWholeRead(runs: readonly Run[], isInTransaction: boolean): boolean {
  if (isInTransaction) return runs.every(reads);
  const begins = beginOf(runs) !== undefined;
  const inner = runs.slice(Number(begins), begins && runs.at(-1)?.endsTransaction ? -1 : undefined);
  return inner.slice(inner.findIndex((run) => !chooses(run))).every(reads);
}

function runsOnStandby({ plan, changes, isWork }: Run): boolean {
  // A standby takes no query under a default of SERIALIZABLE.
  if (changes.some((change) => change.kind === 'set' && change.name === 'default_transaction_isolation')) return false;
  return plan.runsOnStandby || (!isWork && !changes.some(({ kind }) => kind === 'notify'));
}

/** For a transaction that cannot leave its replica. Only settings may follow its end, and not into a chained one. */
export function canStayOnStandby(runs: readonly Run[]): boolean {
  const end = runs.findIndex((run) => run.endsTransaction);
  const chains = runs[end]?.changes.some((change) => 'chain' in change && change.chain);
  const mayFollow = (run: Run) => chooses(run) || (!chains && run.plan.command === 'setting');
  return runs.every((run, index) => runsOnStandby(run) && (end < 0 || index <= end || mayFollow(run)));
}
