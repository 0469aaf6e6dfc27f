import type { Node, RangeVar } from '@pgsql/types';
import { someNode, unwrap } from '../../sql/ast.js';
import type { Scope } from '../scope.js';
import { allOf, type Field, type Stored } from './fields.js';
import type { Namespaces } from './namespaces.js';
import { meaningOf, pathOf, qualifiedBy } from './references.js';
import { castNamed, routinesNamed } from './routines.js';

/** Finds the columns of each table that a statement could read, outside the rules' own conditions. */
export class Sight {
  readonly #reads = new Map<RangeVar, Stored[]>();
  readonly #seen = new Set<Field>();
  readonly #scope: Scope;

  constructor(trees: readonly Node[], namespaces: Namespaces, scope: Scope, guards: ReadonlySet<object>) {
    this.#scope = scope;
    someNode(trees, (node) => {
      if (guards.has(node) || this.#readsOneField(node)) return 'skip';
      if ('ColumnRef' in node) this.#readReference(node);
      if ('JoinExpr' in node) for (const pair of namespaces.comparisons.get(node.JoinExpr)?.() ?? []) this.#read(pair);
      return false;
    });
  }

  columnsRead(table: RangeVar): readonly Stored[] {
    return this.#reads.get(table) ?? [];
  }

  #readReference(node: Node): void {
    const { fields, rows, mayCall } = meaningOf(node);
    this.#read(fields);
    const name = [pathOf(node).at(-1) ?? ''];
    // With neither a column nor anything to call, Postgres only complains.
    if (mayCall && routinesNamed(name, 1, this.#scope).length === 0 && !castNamed(name, this.#scope)) return;
    for (const row of rows) this.#read(allOf(row.fields()));
  }

  /** `(COALESCE(t.*)).name` goes by the table's own names, whatever its alias calls them. */
  #readsOneField(node: Node): boolean {
    const { arg, indirection = [] } = unwrap(node, 'A_Indirection') ?? {};
    const [row, another] = unwrap(arg, 'CoalesceExpr')?.args ?? [];
    const [item, other] = pathOf(row).at(-1) === null ? qualifiedBy(row) : [];
    const name = indirection.length === 1 ? unwrap(indirection[0], 'String')?.sval : undefined;
    const field = item?.table && item.fields().known.find(({ stored }) => stored?.column === name);
    if (!field || another || other) return false;
    this.#read([field]);
    return true;
  }

  #read(fields: readonly Field[]): void {
    for (const field of fields) {
      if (this.#seen.has(field)) continue;
      this.#seen.add(field);
      const { stored, sources } = field;
      if (stored && !this.#reads.get(stored.table)?.push(stored)) this.#reads.set(stored.table, [stored]);
      this.#read(sources.filter((source) => typeof source === 'object' && 'sources' in source));
    }
  }
}
