import type { Node } from '@pgsql/types';
import { unwrap } from './ast.js';
import { ParseError, parse } from './parser.js';
import { Source } from './source.js';
import { type Span, spanOf } from './tokens.js';

const POSITION = /location$|list_(start|end)$/;

const shapeOf = (node: Node | undefined) =>
  JSON.stringify(node, (field, value) => (POSITION.test(field) ? undefined : value));

function locationsIn(tree: unknown): number[] {
  if (typeof tree !== 'object' || tree === null) return [];
  return Object.entries(tree).flatMap(([field, value]) =>
    field === 'location' && value >= 0 ? [value as number] : locationsIn(value),
  );
}

function parsesAs(text: string, shape: string): boolean {
  try {
    const select = unwrap(parse(new Source(`SELECT (${text}\n)`))[0]?.stmt, 'SelectStmt');
    return shapeOf(unwrap(select?.targetList?.[0], 'ResTarget')?.val) === shape;
  } catch (error) {
    if (error instanceof ParseError) return false;
    throw error;
  }
}

/** The shortest run of tokens that parses as this expression. It takes several parses, so it is not for clients' text. */
export function expressionSpan(node: Node, source: Source): Span {
  const { tokens } = source;
  const located = locationsIn(node).map((location) => tokens.at(location));
  const shape = shapeOf(node);
  let first = Math.min(...located);
  const lastLocated = Math.max(...located);
  for (let last = first, depth = 0; last < tokens.count; last += 1) {
    if (tokens.is(last, '(') || tokens.is(last, '[')) depth += 1;
    else if (tokens.is(last, ')') || tokens.is(last, ']')) {
      if (depth > 0) depth -= 1;
      else first = tokens.partner(last);
    }
    // These words leave the type as it is without them.
    if (depth > 0 || last < lastLocated || tokens.is(last + 1, 'without')) continue;
    if (parsesAs(source.slice(tokens.start(first), tokens.end(last)), shape)) return spanOf(first, last);
  }
  throw new RangeError('an expression was not found in its text');
}

/** An operator's operand, with its parentheses. */
export function operandSpan(node: Node, source: Source): Span {
  const { tokens } = source;
  let { first, last } = expressionSpan(node, source);
  while (tokens.is(first - 1, '(') && tokens.partner(first - 1) === last + 1) [first, last] = [first - 1, last + 1];
  return spanOf(first, last);
}
