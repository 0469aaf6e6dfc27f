import type { FuncCall } from '@pgsql/types';
import type { Relation, Routine } from '../../catalog/catalog.js';
import { required } from '../../sql/ast.js';
import { callExtent } from '../../sql/extents.js';
import { formatNamePart, parseNameString } from '../../sql/name-string.js';
import { quoteLiteral } from '../../sql/quote.js';
import type { Draft } from '../draft.js';
import { DENIED_SEQUENCE_MARKER } from '../foreign-row.js';
import { refuseHidden } from '../guards/guard.js';
import { ruleFor } from '../guards/table-rules.js';
import { findRelation, requireRelation } from '../names/relations.js';
import { ownsSchema, writtenName } from '../names/schemas.js';
import { operandOf, TEXT_CASTS } from '../operands.js';
import { EQUALS } from '../qualified-operators.js';
import { type Place, positionOf } from '../query/place.js';
import { walk } from '../query/walk.js';
import { CHOOSE_A_TENANT, forbid, refuse } from '../refused.js';
import { mayChangeSequence, requireSequenceChange, type SequenceChange } from '../roles/sequences.js';
import { allSchemas, hasOwnObjects, hasTenantId, ownRoleOf, ownSchemaOf, type Scope } from '../scope.js';
import { isOwnRelation } from '../system/visibility.js';
import { guardValue, lookUp, withValue } from './object-lookup.js';

const CHANGES = new Map<string, SequenceChange>([
  ['nextval', 'advance'],
  ['setval', 'set'],
]);

/** `nextval`, `currval`, `lastval` and `setval`. */
export function visitSequenceCall(call: FuncCall, { name }: Routine, place: Place): void {
  const { draft, text } = place;
  const { scope } = draft;
  const position = positionOf(call, place);
  const [first, ...rest] = call.args ?? [];
  const sets = name === 'setval';
  const sequence = namedSequence(call, draft, position);
  if (sequence && isHidden(sequence, scope)) refuseHidden(sequence, position);
  if (!hasTenantId(scope) && !hasOwnObjects(scope)) {
    forbid('no_tenant', `permission denied for function ${name}`, {
      detail: 'No tenant is chosen.',
      hint: CHOOSE_A_TENANT,
      position,
    });
  }
  const mayBeOwn = sequence ? ownsSchema(sequence.schema, scope) : hasOwnObjects(scope) || scope.temporary?.size;
  if (sets && !mayBeOwn) {
    forbid('function', 'permission denied to set a shared sequence', {
      detail: 'Every tenant draws from it.',
      hint: 'Set it over a direct connection to the database.',
      position,
    });
  }
  const change = CHANGES.get(name);
  if (sequence && change) requireSequenceChange(sequence, change, scope, position);

  draft.drawsSequences = true;
  draft.readsSequences ||= name === 'lastval' || name === 'currval';
  const { head, arguments: spans } = callExtent(text.tokens, call);
  text.replace(head, `pg_catalog.${name}(`);
  walk(rest, place);
  if (sequence) {
    const qualified = quoteLiteral(`${formatNamePart(sequence.schema)}.${formatNamePart(sequence.name)}`);
    text.replace(required(spans[0]), `${qualified}::pg_catalog.regclass`);
  } else if (first) {
    walk(first, place);
    guardValue(first, required(spans[0]), (value) => permittedSequence(value, change, scope), place);
  }
}

/** Undefined when only Postgres can tell which sequence is meant. The proxy does not know the temporary ones. */
function namedSequence(
  { args }: FuncCall,
  { scope, stores }: Draft,
  position: number | undefined,
): Relation | undefined {
  const operand = operandOf(args?.[0], ['regclass', ...TEXT_CASTS]);
  if (operand?.kind !== 'constant' || operand.value === null || /^\d+$/.test(operand.value)) return undefined;
  const parts = parseNameString(operand.value) ?? refuse('syntax', '42602', 'invalid name syntax', { position });
  const written = writtenName(parts, scope, position);
  const mayBeTemporary = scope.temporary?.size && (written.schema ?? 'pg_temp') === 'pg_temp';
  // Nor does it know every name that Postgres chose in the open transaction.
  const mayBeNew = ownRoleOf(scope) || (scope.defined?.size && !findRelation(written, scope));
  if (stores !== 'lasting' && (mayBeTemporary || mayBeNew)) return undefined;
  const sequence = requireRelation(written, scope);
  if (sequence.kind !== 'sequence') refuse('syntax', '42809', `"${sequence.name}" is not a sequence`, { position });
  return sequence;
}

const isHidden = (sequence: Relation, scope: Scope) =>
  sequence.schema !== ownSchemaOf(scope) && ruleFor(sequence, scope)?.kind === 'hidden';

function permittedSequence(value: string, change: SequenceChange | undefined, scope: Scope): string {
  const isClosed = (sequence: Relation) =>
    isHidden(sequence, scope) || (change !== undefined && !mayChangeSequence(sequence, change, scope));
  const closed = allSchemas(scope)
    .flatMap(({ relations }) => [...relations.values()])
    .filter((relation) => relation.kind === 'sequence' && isClosed(relation))
    .map(({ oid }) => oid);
  const denial = `pg_catalog.current_setting(${quoteLiteral(DENIED_SEQUENCE_MARKER)})::pg_catalog.oid`;
  return withValue(lookUp('regclass', value, true, scope), 'sequence', (oid) => {
    const isOpen = `NOT ${oid} ${EQUALS} ANY ('{${closed}}'::pg_catalog.oid[])`;
    const isPermitted = change === 'set' ? `${isOpen} AND ${isOwnRelation(oid, scope)}` : isOpen;
    return `CASE WHEN ${oid} IS NULL OR ${isPermitted} THEN ${oid} ELSE ${denial} END`;
  });
}
