import type { Node } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import { required, someNode, unwrap } from '../../sql/ast.js';
import { ParseError, parse } from '../../sql/parser.js';
import { Source } from '../../sql/source.js';
import { withFixedNames, withFixedValues } from '../meaning/condition-meaning.js';
import { readPassage } from '../meaning/passage.js';
import type { Scope } from '../scope.js';

/** A role's `where`, parsed as `SELECT (…)`, with `$n` for each use of an attribute. */
export interface Condition {
  readonly source: Source;
  readonly expression: Node;
  /** The attribute that each parameter stands for. */
  readonly uses: readonly string[];
}

interface Problem {
  readonly problem: string;
}

const NAME = /^[A-Za-z_]\w*$/;
const ENDS_A_BOUND = /[\w)\]]$/;

/** The attributes that a role's `where` uses, or what is wrong with it. Needs `loadParser`. */
export function readCondition(where: string): { readonly attributes: string[] } | Problem {
  const condition = parseCondition(where);
  return 'problem' in condition ? condition : { attributes: [...new Set(condition.uses)] };
}

const resolved = new WeakMap<Scope, Map<string, Condition>>();

/** The condition as it is sent: spelt so that the client's settings do not change it. Throws if it cannot be. */
export function resolveCondition(where: string, relation: Relation, scope: Scope): Condition | Problem {
  const known = resolved.get(scope) ?? new Map<string, Condition>();
  const key = [relation.schema, relation.name, where].join('\0');
  const cached = known.get(key);
  if (cached) return cached;
  const written = parseCondition(where);
  if ('problem' in written) return written;
  const { source, root } = withFixedNames(fixValues(written, relation, scope).passage, relation, scope);
  const expression = required(unwrap(unwrap(root, 'SelectStmt')?.targetList?.[0], 'ResTarget')?.val);
  const condition = { source, expression, uses: written.uses };
  resolved.set(scope, known.set(key, condition));
  return condition;
}

/** The settings that it reads even so, which the role must therefore leave alone. */
export function settingsReadBy(where: string, relation: Relation, scope: Scope): string[] {
  const written = parseCondition(where);
  try {
    return 'problem' in written ? [] : [...fixValues(written, relation, scope).settings].sort();
  } catch {
    // `resolveCondition` fails in the same way, so the table is closed to the role.
    return [];
  }
}

const fixValues = ({ source }: Condition, relation: Relation, scope: Scope) =>
  withFixedValues(readPassage(source.slice(0, source.byteLength)), relation, scope);

export function parseCondition(where: string): Condition | Problem {
  const { text, uses } = withParameters(new Source(where));
  const source = new Source(`SELECT (${text}\n)`);
  try {
    const expression = unwrap(unwrap(parse(source)[0]?.stmt, 'SelectStmt')?.targetList?.[0], 'ResTarget')?.val;
    if (!expression || source.tokens.partner(1) !== source.tokens.count - 1) {
      return { problem: 'It is not a single condition.' };
    }
    const { tokens } = source;
    let parameters = 0;
    for (let at = 0; at < tokens.count; at += 1) {
      if (/^\$\d/.test(source.slice(tokens.start(at), tokens.end(at)))) parameters += 1;
    }
    if (parameters > uses.length) return { problem: 'It has a parameter. Write an attribute as :name.' };
    const writes = (node: Node) => ['InsertStmt', 'UpdateStmt', 'DeleteStmt', 'MergeStmt'].some((kind) => kind in node);
    return someNode(expression, writes) ? { problem: 'It changes a table.' } : { source, expression, uses };
  } catch (error) {
    if (error instanceof ParseError) return { problem: `It does not parse: ${error.message}.` };
    throw error;
  }
}

/** The colons of a cast, `a::text`, and of a slice, `a[1:n]`, begin no attribute. */
function withParameters(source: Source): { text: string; uses: string[] } {
  const { tokens } = source;
  const textOf = (index: number) => source.slice(tokens.start(index), tokens.end(index));
  const touchesNext = (index: number) => index >= 0 && tokens.end(index) === tokens.start(index + 1);
  const uses: string[] = [];
  let [text, copied, brackets] = ['', 0, 0];
  for (let at = 0; at < tokens.count; at += 1) {
    brackets += Number(tokens.is(at, '[')) - Number(tokens.is(at, ']'));
    if (!tokens.is(at, ':') || !touchesNext(at) || !NAME.test(textOf(at + 1))) continue;
    if (touchesNext(at - 1) && (tokens.is(at - 1, ':') || (brackets > 0 && ENDS_A_BOUND.test(textOf(at - 1)))))
      continue;
    text += `${source.slice(copied, tokens.start(at))} $${uses.push(textOf(at + 1))} `;
    copied = tokens.end(at + 1);
  }
  return { text: text + source.slice(copied, source.byteLength), uses };
}
