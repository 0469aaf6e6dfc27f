import type { Node } from '@pgsql/types';
import type { Operator, Relation } from '../../catalog/catalog.js';
import { stringsOf, unwrap } from '../../sql/ast.js';
import { quoteLiteral } from '../../sql/quote.js';
import { Splicer } from '../../sql/splicer.js';
import { spanOf } from '../../sql/tokens.js';
import { readString } from '../constants.js';
import { findRoutines } from '../functions/routines.js';
import { pinSchema, visibleSchema } from '../names/schemas.js';
import { typeByOid } from '../names/types.js';
import type { Scope } from '../scope.js';
import { known, OperandTypes } from './operand-types.js';
import { edited, nodesOf, type Passage, readPassage } from './passage.js';
import { type Binding, OperatorPins, operatorsOnPath } from './pin-operators.js';

/** A view's query, spelt so that it means under the client's settings what it meant when it was made. */
export function viewMeaning(view: Relation, query: string, scope: Scope): Passage {
  const passage = readPassage(query);
  const client = scope.clientPath ? { ...scope, searchPath: scope.clientPath } : scope;
  const text = new Splicer(passage.source);
  const types = new OperandTypes(passage.root, scope);
  for (const node of nodesOf(passage.root)) {
    spellNullElements(node, types, text);
    pinBuiltIn(node, text, client);
  }
  new OperatorPins(text, types, bindingOf(view, client), client).apply(passage.root);
  return edited(passage, text);
}

/** Postgres prints a view with each operand cast to its operator's type, and the operator's schema where it can. */
function bindingOf({ operators = [] }: Relation, client: Scope): Binding {
  const used = operators.flatMap(
    ({ schema, name, left, right }) =>
      visibleSchema(schema, client)
        ?.operators.get(name)
        ?.filter((operator) => operator.left === left && operator.right === right) ?? [],
  );
  // Only a built-in that takes any array, enum, range or row can lose to a closer match.
  const canOutbid = ({ name, left, right }: Operator) =>
    name === '||' || [left, right].some((oid) => !['base', undefined].includes(typeByOid(oid, client)?.kind));
  return {
    meant(symbol, canQualify) {
      if (canQualify) return [];
      const onPath = operatorsOnPath(symbol, client);
      return used.filter(({ name }) => name === symbol).sort((a, b) => onPath.indexOf(a) - onPath.indexOf(b));
    },
    isHarmless: (extra, typesAreKnown) => !typesAreKnown && !canOutbid(extra),
  };
}

/** A bare call is of a built-in, even if the path has a closer match. */
function pinBuiltIn(node: Node, text: Splicer, client: Scope): void {
  const call = unwrap(node, 'FuncCall');
  const [name = '', qualified] = stringsOf(call?.funcname);
  if (!call || qualified !== undefined) return;
  const found = findRoutines({ schema: undefined, name, position: undefined }, undefined, client);
  if (found.some(({ schema }) => schema !== 'pg_catalog')) pinSchema(text, call.location, 1, 'pg_catalog');
}

/** In an array as Postgres prints it: a brace, a comma, or an element. */
const ARRAY_PIECE = /[{},]|"(?:[^"\\]|\\.)*"|[^{},"]+/gs;
const PUNCTUATION: Readonly<Record<string, string>> = { '{': '[', '}': ']', ',': ',', NULL: 'NULL' };

/** With `array_nulls` off, NULL in an array's literal would be read as a word. */
function spellNullElements(node: Node, types: OperandTypes, text: Splicer): void {
  const constant = unwrap(unwrap(node, 'TypeCast')?.arg, 'A_Const');
  const literal = readString(constant);
  if (!literal?.startsWith('{') || !literal.includes('NULL')) return;
  const type = known(types.of(node));
  const pieces: string[] = literal.match(ARRAY_PIECE) ?? [];
  if (type?.kind !== 'array' || type.name === '_box' || !pieces.includes('NULL')) return;
  const spelt = pieces.map((piece) =>
    Object.hasOwn(PUNCTUATION, piece)
      ? PUNCTUATION[piece]
      : quoteLiteral(piece.startsWith('"') ? piece.slice(1, -1).replace(/\\(.)/gs, '$1') : piece),
  );
  text.replace(spanOf(text.tokens.at(constant?.location)), `ARRAY${spelt.join('')}`);
}
