import type { Relation } from '../../catalog/catalog.js';
import { displayName } from '../../isolation/names/schemas.js';
import type { Scope } from '../../isolation/scope.js';
import type { Reason } from './reasons.js';

export function* roleReasons(relation: Relation, { rules, role }: Scope): Iterable<Reason> {
  const subject = displayName(relation);
  const grants = role === undefined ? undefined : rules.roles?.get(role);
  const grant = grants?.get(subject) ?? grants?.get(relation.name);
  if (!grant) return;
  const rows = grant.where === undefined ? '' : `, on rows where ${grant.where}`;
  yield { kind: 'role', subject, text: `the role ${role} allows ${grant.allow.join(', ') || 'nothing'}${rows}` };
  for (const column of grant.hide) {
    const text = `hidden from the role ${role}: it reads as NULL, and cannot be written`;
    yield { kind: 'role', subject: `${subject}.${column}`, text };
  }
}
