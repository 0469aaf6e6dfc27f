import type { Relation, Routine } from '../catalog/catalog.js';
import type { Reliance } from './assumptions/relied-on.js';
import type { Draft } from './draft.js';
import { readingRunsCode } from './guards/code-reach.js';
import { classifyBuiltin } from './lists/builtins.js';
import { HARMLESS } from './lists/builtins-harmless.js';
import { isSystemSchema } from './names/schemas.js';
import type { Command } from './plan.js';

/** Most of these tell of the server, the connection or its transaction ids. */
const SESSION_FUNCTIONS = new Set(HARMLESS.session.trim().split(/\s+/));
const SAME_ON_A_STANDBY = new Set(['current_database', 'current_schema', 'current_schemas', 'current_setting']);

/** A standby does not replay command ids, nor every change to a row's lockers. */
const UNREPLAYED_COLUMNS = ['cmin', 'cmax', 'xmax'];

/** Whether a standby that has replayed everything answers the finished draft as the primary would. */
export function fitsReplica(command: Command, draft: Draft, reliances: readonly Reliance[]): boolean {
  const { reach, named } = draft;
  if (command !== 'select' || !draft.isPlainRead || draft.readsServerSetting) return false;
  if (UNREPLAYED_COLUMNS.some((name) => named.has(name))) return false;
  // The reliances add the parents that a `through` filter reads.
  const relations = [...reach.relations, ...reliances.map(({ relation }) => relation)];
  return (
    relations.every((relation) => isReplayed(relation) && !readingRunsCode(relation, draft)) &&
    [...reach.builtIns].every((routine) => answersAlike(routine, draft))
  );
}

/** A standby's sequences run ahead, and its catalogs show its own statistics, locks and sessions. */
const isReplayed = ({ kind, schema, hasUnloggedRows }: Relation): boolean =>
  kind !== 'sequence' && !isSystemSchema(schema) && !hasUnloggedRows;

function answersAlike({ name }: Routine, { named }: Draft): boolean {
  if (name === 'age') return !named.has('xmin');
  return SAME_ON_A_STANDBY.has(name) || (classifyBuiltin(name) === 'harmless' && !SESSION_FUNCTIONS.has(name));
}
