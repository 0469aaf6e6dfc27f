import type { TypeCast, TypeName } from '@pgsql/types';
import { firstLocation, required, stringsOf, unwrap } from '../../sql/ast.js';
import { type Span, spanOf, type Tokens } from '../../sql/tokens.js';
import { readString } from '../constants.js';
import { implicitName } from '../query/output-columns.js';
import { type Place, positionOf } from '../query/place.js';
import { unsupported } from '../refused.js';
import { nodeAt, type Site, Surroundings } from '../system/surroundings.js';
import { GUARD_ALIAS } from '../system/visibility.js';
import { confineValue } from './identifier-sources.js';
import { guardValue, type IdentifierType, isSafeName, lookUp } from './object-lookup.js';

/** Guards a cast to `regclass` or the like. False if the type's name stands anywhere but in a cast. */
export function guardIdentifierCast(typeName: TypeName, type: IdentifierType, place: Place): boolean {
  const { draft, text } = place;
  const site = Surroundings.of(text.source).at('TypeName', typeName.location).parent;
  const cast = nodeAt(site, 'TypeCast');
  if (!site || !cast) return false;
  const isArray = typeName.arrayBounds !== undefined;
  confineValue(site, isArray, place);
  const constant = unwrap(cast.arg, 'A_Const');
  if (constant?.isnull || (!isArray && isSafeName(type, readString(constant) ?? '', draft.scope))) return true;

  const element = `${GUARD_ALIAS}element`;
  const one = (value: string) => lookUp(type, value, true, draft.scope);
  const many = (value: string) => `CASE WHEN ${value} IS NOT NULL THEN
    ARRAY(SELECT ${one(`${element}.value`)} FROM pg_catalog.unnest(${value}::pg_catalog.text[]) ${element}(value)) END`;
  const span =
    operandSpan(cast, text.tokens) ??
    unsupported(`write this constant as '…'::${type}`, { position: positionOf(typeName, place) });
  guardValue(cast.arg, span, isArray ? many : one, place, implicitName(cast.arg) ?? outermostType(site));
  return true;
}

/** Postgres names a column after its last cast, when the value has no name. */
function outermostType(site: Site): string | undefined {
  if (site.parent?.kind === 'TypeCast') return outermostType(site.parent);
  return stringsOf(nodeAt(site, 'TypeCast')?.typeName?.names).at(-1);
}

/** Undefined for the form `type 'constant'`. */
function operandSpan({ arg, location = 0, typeName }: TypeCast, tokens: Tokens): Span | undefined {
  if (location < 0) return undefined;
  const operator = tokens.at(location);
  if (tokens.is(operator + 1, '(')) return spanOf(operator + 2, tokens.at(typeName?.location) - 2);
  let first = tokens.at(firstLocation(required(arg)));
  // Parentheses leave no trace in the tree.
  for (let index = first; index < operator; index += 1) first = Math.min(first, tokens.partner(index));
  return spanOf(first, operator - 1);
}
