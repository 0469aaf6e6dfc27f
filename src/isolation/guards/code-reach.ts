import type { Relation } from '../../catalog/catalog.js';
import type { Draft } from '../draft.js';
import { isUncatalogued } from '../names/pending.js';
import { isSystemSchema } from '../names/schemas.js';
import { typeByOid, withHeldTypes } from '../names/types.js';
import type { Command, Exemption } from '../plan.js';
import { lookUpSchema, type Scope } from '../scope.js';
import { descendantsOf, isExpanded } from './table-rules.js';

/** The commands that can gain from an index. */
const SEARCHES: ReadonlySet<Command> = new Set([
  'select',
  'insert',
  'update',
  'delete',
  'merge',
  'copy',
  'explain',
  'cursor',
  'prepare',
  'execute',
]);

/** Under `hardened: code`, a statement is exempt from the policies if it is known to run none of the database's code. */
export function exemptionOf(command: Command, draft: Draft): Exemption | undefined {
  const { scope, reach, effects } = draft;
  if (!scope.rules.hardened || !SEARCHES.has(command)) return undefined;
  if (draft.asOwner || draft.callsTrusted || draft.copyIn) return undefined;
  if (describesOwnedTables(draft)) return { written: [] };
  if (!scope.rules.bindsOnlyCode) return undefined;
  // What is temporary belongs to the tenants' role.
  if (effects.some(({ kind }) => kind === 'create-temporary')) return undefined;
  if (draft.drawsSequences && scope.temporary?.size) return undefined;
  // An EXECUTE is judged again with its statement. A FETCH has no table, and goes on with a query that is not in sight.
  if (reach.relations.size === 0 && draft.executes === undefined) return undefined;

  const relations = [...reach.relations].flatMap((relation) => [relation, ...descendantsOf(relation, scope.catalog)]);
  if (relations.some((relation) => readingRunsCode(relation, draft))) return undefined;
  const written = draft.drawsSequences ? withCascades(relations, scope) : [];
  return written && { written: written.map(({ oid }) => oid) };
}

/**
 * `information_schema` shows views and constraints only to their owner, and an app with a hidden tenant column takes
 * itself for that. A statement that reads nothing but catalogs meets no policy anyway. Temporary tables are the
 * tenants' role's.
 */
function describesOwnedTables({ scope, reach, effects, drawsSequences, executes }: Draft): boolean {
  if (!scope.rules.hidesTenantColumn || scope.temporary?.size || drawsSequences) return false;
  if (effects.some(({ kind }) => kind !== 'prepare')) return false;
  const schemas = [...reach.relations].map(({ schema }) => schema);
  // An EXECUTE is judged again with its statement.
  return (schemas.includes('information_schema') || executes !== undefined) && schemas.every(isSystemSchema);
}

/** Whether it calls a trusted function, or writes where a trigger or the like may run. */
export const mayRunCode = ({ callsTrusted, locks, scope }: Draft): boolean =>
  callsTrusted ||
  !withCascades(
    [...locks].flatMap(([relation, lock]) => (lock === 'rows' || isExpanded(relation, scope) ? [] : [relation])),
    scope,
  );

/** Whether making a value of one of these types calls a function, in a domain's constraint. */
const hasCheckingFunction = (types: Iterable<number>, scope: Scope): boolean =>
  [...withHeldTypes(types, scope)].some((oid) => typeByOid(oid, scope)?.checks.length);

export function readingRunsCode(relation: Relation, { scope, reach, drawsSequences }: Draft): boolean {
  if (isUncatalogued(relation) || relation.schema === 'pg_temp') return true;
  if (relation.kind === 'foreign' || relation.hasOtherPolicies) return true;
  if (relation.kind === 'view' && !isExpanded(relation, scope)) return true;
  // A literal or a parameter that meets such a column can be made a value of its type.
  const used = relation.columns.filter(
    ({ name }) => drawsSequences || reach.usesWholeRows || reach.mentioned.has(name),
  );
  const types = used.map(({ type }) => type);
  return hasCheckingFunction(types, scope);
}

/** Every relation that a write to these can change. Undefined if one of them runs code, or is out of sight. */
function withCascades(relations: readonly Relation[], scope: Scope): Relation[] | undefined {
  const all = new Set<Relation>(relations);
  for (const { schema, onWrite } of all) {
    if (!onWrite || onWrite.runsCode) return undefined;
    const neighbours = lookUpSchema(schema, scope)?.relations;
    for (const name of onWrite.reaches) {
      const reached = neighbours?.get(name);
      if (!reached) return undefined;
      all.add(reached);
    }
  }
  return [...all];
}
