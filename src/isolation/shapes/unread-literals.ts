import { constantText, type NodeOf, someNode } from '../../sql/ast.js';
import { parse } from '../../sql/parser.js';
import { Source } from '../../sql/source.js';
import { repeatedTokens } from '../../sql/tree-size.js';
import { constantsReadBy } from '../constants.js';
import { planText } from '../plan-text.js';
import type { Scope } from '../scope.js';
import type { Literal } from './shape.js';

/** Plans the text again, and gives the literals that are constants whose value the planner never asked for. */
export function unreadLiterals(sql: string, literals: readonly Literal[], scope: Scope): ReadonlySet<Literal> {
  const source = new Source(sql);
  // The limit on repeated tokens depends on the literals' lengths.
  if (repeatedTokens(source.tokens) > 0) return new Set();
  const read = new Set(constantsReadBy(() => planText(sql, scope)).map(identify));
  const byStart = new Map(literals.map((literal) => [literal.start, literal]));
  const [unread, pinned] = [new Set<Literal>(), new Set<Literal>()];
  someNode(parse(source), (node) => {
    if (!('A_Const' in node)) return false;
    const constant = node.A_Const;
    const literal = byStart.get(source.characterOffset(constant.location ?? 0));
    if (literal) (spells(literal, constant) && !read.has(identify(constant)) ? unread : pinned).add(literal);
    return 'skip';
  });
  for (const literal of pinned) unread.delete(literal);
  return unread;
}

/** The same in every parse of the text. A view's constant that happens to match only pins one literal more. */
const identify = (constant: NodeOf<'A_Const'>) => `${constant.location} ${constantText(constant)}`;

/** False where the grammar has changed the value, or made a constant of its own. */
function spells({ kind, text }: Literal, constant: NodeOf<'A_Const'>): boolean {
  const holder = constant[kind === 'string' ? 'sval' : kind === 'int4' ? 'ival' : 'fval'];
  const value = kind === 'string' ? text.slice(1, -1).replaceAll("''", "'") : text;
  return holder !== undefined && constantText(constant) === value;
}
