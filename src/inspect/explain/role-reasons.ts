import type { Relation } from '../../catalog/catalog.js';
import { displayName, grantFor, type Scope } from '../../isolation/index.js';
import type { Reason } from './reasons.js';

export function* roleReasons(relation: Relation, scope: Scope): Iterable<Reason> {
  const subject = displayName(relation);
  const { role } = scope;
  const grant = grantFor(relation, scope);
  if (role === undefined || !grant) return;
  const rows = grant.where === undefined ? '' : `, on rows where ${grant.where}`;
  yield { kind: 'role', subject, text: `the role ${role} allows ${grant.allow.join(', ') || 'nothing'}${rows}` };
  for (const column of grant.hide) {
    const text = `hidden from the role ${role}: it reads as NULL, and cannot be written`;
    yield { kind: 'role', subject: `${subject}.${column}`, text };
  }
}
