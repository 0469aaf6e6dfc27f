import type { FuncCall } from '@pgsql/types';
import { required, stringsOf, unwrap } from '../../sql/ast.js';
import { callExtent } from '../../sql/extents.js';
import { formatNamePart, parseNameString } from '../../sql/name-string.js';
import { quoteLiteral } from '../../sql/quote.js';
import { refuseHidden } from '../guards/guard.js';
import { ruleFor } from '../guards/table-rules.js';
import { requireRelation } from '../names/relations.js';
import { writtenName } from '../names/schemas.js';
import { type Place, positionOf } from '../query/place.js';
import { forbid, refuse, unsupported } from '../refused.js';

export function visitNextval(call: FuncCall, place: Place): void {
  const { draft, text } = place;
  const { scope } = draft;
  const position = positionOf(call, place);
  const literal =
    literalName(call) ??
    unsupported("nextval needs the sequence's name as a string constant", {
      detail: "A computed name could be another tenant's sequence.",
      position,
    });
  const parts = parseNameString(literal) ?? refuse('syntax', '42602', 'invalid name syntax', { position });
  const sequence = requireRelation(writtenName(parts, scope, position), scope);
  if (sequence.kind !== 'sequence') refuse('syntax', '42809', `"${sequence.name}" is not a sequence`, { position });
  if (sequence.schema !== scope.ownSchema?.name && ruleFor(sequence, scope)?.kind === 'hidden') {
    refuseHidden(sequence, position);
  }
  if (!scope.hasTenantId && !scope.ownSchema) {
    forbid('no_tenant', `permission denied for sequence "${sequence.name}"`, {
      detail: 'No tenant is chosen.',
      hint: 'Use a login that has a `tenant`.',
      position,
    });
  }
  draft.drawsSequences = true;
  const name = quoteLiteral(`${formatNamePart(sequence.schema)}.${formatNamePart(sequence.name)}`);
  text.replace(callExtent(text.tokens, call).whole, `pg_catalog.nextval(${name}::pg_catalog.regclass)`);
}

function literalName({ args }: FuncCall): string | undefined {
  let argument = required(args?.[0]);
  while ('TypeCast' in argument) {
    const { arg, typeName } = argument.TypeCast;
    if (!['regclass', 'text'].includes(stringsOf(typeName?.names).at(-1) ?? '')) return undefined;
    argument = required(arg);
  }
  return unwrap(argument, 'A_Const')?.sval?.sval;
}
