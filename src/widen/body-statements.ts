// Finds the SQL statements in a body. The library's PL/pgSQL parser has no catalog, and fails on users' types. So the
// body is cut by its tokens, as PL/pgSQL cuts it, and each piece goes to the SQL parser.
import type { Node } from '@pgsql/types';
import { constantText, someNode } from '../sql/ast.js';
import { ParseError, parse } from '../sql/parser.js';
import { Source } from '../sql/source.js';
import type { Span, Tokens } from '../sql/tokens.js';

export interface BodyStatement extends Span {
  /** Its locations count from the start of its first token. */
  readonly tree: Node;
}

const BEGINNINGS = ['select', 'insert', 'update', 'delete', 'merge', 'with', 'perform'];

function tryParse(text: string): Node | undefined {
  try {
    return parse(new Source(text))[0]?.stmt;
  } catch (error) {
    if (error instanceof ParseError) return undefined;
    throw error;
  }
}

export function statementsIn({ tokens }: Source): BodyStatement[] {
  const found: BodyStatement[] = [];
  for (let first = 0; first < tokens.count; first += 1) {
    if (!BEGINNINGS.includes(tokens.keyword(first) ?? '')) continue;
    const last = tokens.seek(first, 'loop') - 1;
    const tree = tryParse(asSql(tokens, { first, last }));
    if (!tree) continue;
    found.push({ first, last, tree });
    first = last;
  }
  return found;
}

/** Without PERFORM and `INTO variables`, and with every offset kept. */
function asSql(tokens: Tokens, { first, last }: Span): string {
  const start = tokens.start(first);
  const bytes = Buffer.from(tokens.between(start, tokens.end(last)), 'latin1');
  if (tokens.is(first, 'perform')) bytes.write('SELECT ');
  for (let into = tokens.seek(first, 'into'); into < last; into = tokens.seek(into + 1, 'into')) {
    if (tokens.is(into - 1, 'insert') || tokens.is(into - 1, 'merge')) continue;
    let end = tokens.is(into + 1, 'strict') ? into + 2 : into + 1;
    while (tokens.is(end + 1, ',') || tokens.is(end + 1, '.')) end += 2;
    bytes.fill(' ', tokens.start(into) - start, tokens.end(Math.min(end, last)) - start);
  }
  return bytes.toString();
}

/** All of a body's strings as one text, which holds whatever SQL it builds. */
export function stringsIn(source: Source): Source {
  const { tokens } = source;
  const strings: string[] = [];
  for (let at = 0; at < tokens.count; at += 1) {
    if (!"'$".includes(tokens.bytes(at).slice(-1))) continue;
    someNode(tryParse(`SELECT ${source.slice(tokens.start(at), tokens.end(at))}`), (node) => {
      if ('A_Const' in node) strings.push(constantText(node.A_Const) ?? '');
      return false;
    });
  }
  // A quote may be closed by a part that is computed.
  return new Source(strings.join('\n').replaceAll(/['"]/g, ' '));
}

/** The bracket of each `ON CONFLICT (`. */
export const conflictBrackets = (tokens: Tokens): number[] =>
  Array.from({ length: tokens.count }, (_, at) => at).filter(
    (at) => tokens.is(at, '(') && tokens.is(at - 1, 'conflict') && tokens.is(at - 2, 'on'),
  );
