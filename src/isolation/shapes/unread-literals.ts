import type { Node } from '@pgsql/types';
import { constantText, type NodeOf, someNode } from '../../sql/ast.js';
import type { Source } from '../../sql/source.js';
import { repeatedTokens } from '../../sql/tree-size.js';
import type { Draft } from '../draft.js';
import { planText } from '../plan-text.js';
import type { Scope } from '../scope.js';
import type { Literal } from './shape.js';

/** Plans the text under watch, and gives the literals that are constants whose value the planner never looked at. */
export function unreadLiterals(sql: string, literals: readonly Literal[], scope: Scope): ReadonlySet<Literal> {
  const watch = new Watch(literals);
  const { kind } = planText(sql, scope, (statement, source, draft) => watch.begin(statement, source, draft));
  return new Set(kind === 'plan' ? watch.unread() : []);
}

class Watch {
  private readonly constants = new Set<Literal>();
  private readonly reads: Literal[] = [];
  private isBlind = false;

  constructor(private readonly literals: readonly Literal[]) {}

  begin(statement: Node, source: Source, draft: Draft): void {
    // The limit on repeated tokens depends on the literals' lengths.
    this.isBlind = repeatedTokens(source.tokens) > 0;
    // Only `parse` reads the gaps. A second tree, such as `Surroundings` makes, would be read unseen.
    spy(source.tokens, 'gaps', () => {
      this.isBlind = true;
    });
    this.excuseTimeTest(draft);

    const byStart = new Map(this.literals.map((literal) => [literal.start, literal]));
    someNode(statement, (node) => {
      if (!('A_Const' in node)) return false;
      const literal = byStart.get(source.characterOffset(node.A_Const.location ?? 0));
      if (literal) this.watchConstant(node.A_Const, literal);
      return 'skip';
    });
  }

  unread(): Literal[] {
    const read = new Set(this.reads);
    return this.isBlind ? [] : [...this.constants].filter((literal) => !read.has(literal));
  }

  private watchConstant(constant: NodeOf<'A_Const'>, literal: Literal): void {
    const { kind, text } = literal;
    const field = kind === 'string' ? 'sval' : kind === 'int4' ? 'ival' : 'fval';
    const value = kind === 'string' ? text.slice(1, -1).replaceAll("''", "'") : text;
    const holder = constant[field];
    if (holder && constantText(constant) === value) {
      this.constants.add(literal);
      spy(holder, field, () => this.reads.push(literal));
    } else this.reads.push(literal);
  }

  /**
   * Every string is read once in `freezesTime ||= …`, between the getting and the setting of that flag. The answer
   * is the same for all strings that `shapeOf` lifts.
   */
  private excuseTimeTest(draft: Draft): void {
    let readsBefore = Number.NaN;
    const onGet = () => {
      readsBefore = this.reads.length;
    };
    spy(draft, 'freezesTime', onGet, () => {
      if (this.reads.length === readsBefore + 1 && this.reads.at(-1)?.kind === 'string') this.reads.pop();
      readsBefore = Number.NaN;
    });
  }
}

function spy(target: object, field: string, onGet: () => void, onSet = onGet): void {
  let value: unknown = Reflect.get(target, field);
  Object.defineProperty(target, field, {
    enumerable: true,
    configurable: true,
    get() {
      onGet();
      return value;
    },
    set(next: unknown) {
      onSet();
      value = next;
    },
  });
}
