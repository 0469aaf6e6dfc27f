import type { Node } from '@pgsql/types';
import type { Relation, Routine } from '../catalog/catalog.js';
import type { Reliance } from './assumptions/relied-on.js';
import { ACCESS_SHARE } from './ddl/upkeep.js';
import type { Draft } from './draft.js';
import { readingRunsCode } from './guards/code-reach.js';
import { type BuiltinClass, classifyBuiltin } from './lists/builtins.js';
import { HARMLESS } from './lists/builtins-harmless.js';
import { isSystemSchema } from './names/schemas.js';
import type { Command, Effect, Plan } from './plan.js';

/** Most of these tell of the server, the connection or its transaction ids. */
const SESSION_FUNCTIONS = new Set(HARMLESS.session.trim().split(/\s+/));
const SAME_ON_A_STANDBY = new Set(['current_database', 'current_schema', 'current_schemas', 'current_setting']);

/** A standby does not replay command ids, nor every change to a row's lockers. */
const UNREPLAYED_COLUMNS = ['cmin', 'cmax', 'xmax'];

/** These do as on the primary when they tell of objects and settings. Locks and notifications do not. */
const RUNNABLE_CLASSES = new Set<BuiltinClass | undefined>(['harmless', 'describes-object', 'setting', 'process']);
const ASSIGN_TRANSACTION_ID = new Set(['txid_current', 'pg_current_xact_id']);
/** Those that the proxy keeps, or that end with the transaction. */
const RUNNABLE_EFFECTS = new Set<Effect['kind']>(['set', 'prepare', 'unpin']);

/** What a standby can do with the finished draft. */
export function standbyFit(
  statement: Node,
  command: Command,
  draft: Draft,
  reliances: readonly Reliance[],
): Pick<Plan, 'fitsReplica' | 'runsOnStandby'> {
  const { reach, named, effects } = draft;
  // The reliances add the parents that a `through` filter reads.
  const relations = [...reach.relations, ...reliances.map(({ relation }) => relation)];
  const builtIns = [...reach.builtIns];
  const runsOnStandby =
    (command !== 'ddl' || ('LockStmt' in statement && statement.LockStmt.mode === ACCESS_SHARE)) &&
    !draft.callsTrusted &&
    !UNREPLAYED_COLUMNS.some((name) => named.has(name)) &&
    effects.every(({ kind }) => RUNNABLE_EFFECTS.has(kind)) &&
    relations.every((relation) => isCatalog(relation) || (isReplayed(relation) && !readingRunsCode(relation, draft))) &&
    builtIns.every(({ name }) => RUNNABLE_CLASSES.has(classifyBuiltin(name)) && !ASSIGN_TRANSACTION_ID.has(name));
  const isRead = command === 'select' && draft.isPlainRead && !draft.readsServerSetting;
  const isAlike = !relations.some(isCatalog) && builtIns.every((routine) => answersAlike(routine, draft));
  return { runsOnStandby, fitsReplica: runsOnStandby && isRead && isAlike };
}

/** A standby's catalogs show its own statistics, locks and sessions. */
const isCatalog = ({ schema }: Relation): boolean => isSystemSchema(schema);

/** A standby's sequences run ahead. */
const isReplayed = ({ kind, hasUnloggedRows }: Relation): boolean => kind !== 'sequence' && !hasUnloggedRows;

function answersAlike({ name }: Routine, { named }: Draft): boolean {
  if (name === 'age') return !named.has('xmin');
  return SAME_ON_A_STANDBY.has(name) || (classifyBuiltin(name) === 'harmless' && !SESSION_FUNCTIONS.has(name));
}
