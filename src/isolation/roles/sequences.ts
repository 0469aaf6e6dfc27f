import type { Relation } from '../../catalog/catalog.js';
import { displayName } from '../names/schemas.js';
import { forbid } from '../refused.js';
import { lookUpSchema, type Scope } from '../scope.js';
import { grantFor } from './grants.js';

export type SequenceChange = 'advance' | 'set';

/** A role sets a sequence that it lists with `update`. It also advances one of a table that it may write. */
export function mayChangeSequence(sequence: Relation, change: SequenceChange, scope: Scope): boolean {
  const listed = grantFor(sequence, scope)?.allow;
  if (change === 'set') return listed?.includes('update') === true;
  const writes = (allow: readonly string[] = []) => allow.includes('insert') || allow.includes('update');
  if (listed) return writes(listed);
  const table = sequence.ownedBy === undefined ? undefined : neighboursOf(sequence, scope)?.get(sequence.ownedBy);
  if (table) return writes(grantFor(table, scope)?.allow);
  return [...(scope.rules.roles?.get(scope.role ?? '')?.values() ?? [])].some(({ allow }) => writes(allow));
}

export function requireSequenceChange(sequence: Relation, change: SequenceChange, scope: Scope, position?: number) {
  if (mayChangeSequence(sequence, change, scope)) return;
  forbid('role', `permission denied for sequence "${displayName(sequence)}"`, {
    detail: `Role "${scope.role}" may not ${change} it.`,
    hint: 'Under `roles`, give the sequence `allow: [update]`.',
    position,
  });
}

/** For TRUNCATE … RESTART IDENTITY. */
export function requireRestart(table: Relation, scope: Scope): void {
  for (const sequence of neighboursOf(table, scope)?.values() ?? [])
    if (sequence.ownedBy === table.name) requireSequenceChange(sequence, 'set', scope);
}

const neighboursOf = ({ schema }: Relation, scope: Scope): ReadonlyMap<string, Relation> | undefined =>
  lookUpSchema(schema, scope)?.relations;
