import type {
  Alias,
  CommonTableExpr,
  JoinExpr,
  Node,
  RangeFunction,
  RangeVar,
  ReturningClause,
  SelectStmt,
  WithClause,
} from '@pgsql/types';
import { isStar, itemsOf, required, unwrap, unwrapAll } from '../../sql/ast.js';
import type { Scope } from '../scope.js';
import { anyFields, type Field, type Fields, figuredName, joined, sideBySide, stacked, withNames } from './fields.js';
import type { Write } from './narrowed-writes.js';
import { bind, type Item, type Namespace, starFields } from './references.js';
import { relationNamed, stagedFor } from './requirements.js';

/** The first `visible` queries of one WITH clause are in scope, and then those of the clauses around it. */
interface Queries {
  readonly byName: ReadonlyMap<string | undefined, { readonly index: number; readonly fields: () => Fields }>;
  readonly visible: number;
  readonly outer: Queries | undefined;
}

interface Context {
  readonly namespace: Namespace;
  readonly queries: Queries | undefined;
}

const isWrite = (node: Node): boolean =>
  'InsertStmt' in node || 'UpdateStmt' in node || 'DeleteStmt' in node || 'MergeStmt' in node;

const within = ({ namespace, queries }: Context, items: readonly Item[]): Context => ({
  namespace: { items, outer: namespace },
  queries,
});

const qualifiedOnly = (item: Item): Item => ({ ...item, needsQualifier: true });

/** A recursive query asks for its own columns, and is told that they could be any. */
function once(compute: () => Fields): () => Fields {
  let fields: Fields | undefined;
  return () => {
    if (!fields) {
      fields = anyFields([]);
      fields = compute();
    }
    return fields;
  };
}

/** Gives each column reference of a statement the namespace that Postgres's analyser would look it up in. */
export class Namespaces {
  /** The pairs of columns that each USING or NATURAL could compare. */
  readonly comparisons = new Map<JoinExpr, () => (readonly [Field, Field])[]>();
  readonly #results = new Map<object, () => Fields>();
  readonly #pending: [value: unknown, context: Context][] = [];
  readonly #scope: Scope;

  constructor(scope: Scope) {
    this.#scope = scope;
  }

  add(statement: Node): void {
    // COPY's condition and a definition's expressions see the one table.
    const { relation } = Object.values(statement)[0] as { relation?: RangeVar };
    const items = relation && !isWrite(statement) ? [this.#table(relation)] : [];
    this.#pending.push([statement, { namespace: { items, outer: undefined }, queries: undefined }]);
    for (let next = this.#pending.pop(); next; next = this.#pending.pop()) this.#visit(...next);
  }

  /** The columns of a query that has been added. */
  resultOf(query: Node | undefined): Fields {
    return this.#results.get(Object.values(query ?? {})[0] as object)?.() ?? anyFields([]);
  }

  #later(value: unknown, context: Context): void {
    if (typeof value === 'object' && value !== null) this.#pending.push([value, context]);
  }

  #visit(value: unknown, context: Context): void {
    const node = value as Node;
    if ('A_Const' in node) return;
    if ('ColumnRef' in node) {
      bind(node.ColumnRef, context.namespace);
    } else if ('limitOption' in node) this.#select(value as SelectStmt, context);
    else if (isWrite(node)) this.#write(Object.values(node)[0] as Write, context);
    else for (const child of Object.values(node)) this.#later(child, context);
  }

  #select(select: SelectStmt, around: Context): void {
    const { withClause, fromClause, larg, rarg, sortClause, distinctClause, groupClause, ...clauses } = select;
    const outside = this.#withQueries(withClause, around);
    const inside = within(outside, this.#fromList(fromClause, [], outside));
    const fields = once(() => {
      if (larg) return stacked(armsOf(select).map((arm) => this.resultOf({ SelectStmt: arm })));
      return select.valuesLists ? valuesFields(select.valuesLists) : listFields(select.targetList, inside.namespace);
    });
    this.#results.set(select, fields);
    for (const side of [larg, rarg]) this.#later(side, outside);
    this.#later(Object.values(clauses), inside);

    const sorted = larg || select.valuesLists ? within(outside, [{ name: null, fields }]) : inside;
    const key = (node: Node | undefined, isPreferred: boolean) => {
      const namespace = { ...sorted.namespace, output: { fields, isPreferred } };
      this.#later(node, unwrap(node, 'ColumnRef') ? { ...sorted, namespace } : sorted);
    };
    for (const { node } of unwrapAll(sortClause, 'SortBy')) key(node, true);
    for (const node of distinctClause ?? []) key(node, true);
    for (const node of groupClause ?? []) key(node, false);
  }

  #write(write: Write, around: Context): void {
    const { withClause, relation, selectStmt, fromClause, usingClause, sourceRelation, ...rest } = write;
    const { onConflictClause, mergeWhenClauses, returningClause, ...clauses } = rest;
    const outside = this.#withQueries(withClause, around);
    const target = this.#table(required(relation));
    const sources = sourceRelation
      ? this.#fromItem(sourceRelation, [], outside)
      : this.#fromList(fromClause ?? usingClause, [target], outside);
    const both = [target, ...sources];
    this.#later(selectStmt, outside);
    this.#later(clauses, within(outside, both));
    if (onConflictClause) {
      const { infer, ...update } = onConflictClause;
      const alias = { aliasname: 'excluded' };
      // The conflict's target describes an index, and reads no row.
      this.#later(infer, within(outside, [{ ...target, fields: once(() => this.#columnsOf(required(relation))) }]));
      this.#later(
        update,
        within(outside, [target, { ...this.#table(required(relation), true), name: 'excluded', alias }]),
      );
    }
    for (const clause of unwrapAll(mergeWhenClauses, 'MergeWhenClause')) {
      const seen = { MERGE_WHEN_NOT_MATCHED_BY_TARGET: sources, MERGE_WHEN_NOT_MATCHED_BY_SOURCE: [target] };
      this.#later(clause, within(outside, seen[clause.matchKind as keyof typeof seen] ?? both));
    }
    const returning = within(outside, [...both, ...versionsOf(target, returningClause, both)]);
    this.#later(returningClause?.exprs, returning);
    this.#results.set(
      write,
      once(() => listFields(returningClause?.exprs, returning.namespace)),
    );
  }

  #withQueries(clause: WithClause | undefined, around: Context): Context {
    if (!clause) return around;
    const list = unwrapAll(clause.ctes, 'CommonTableExpr');
    const byName = new Map(
      list.map((query, index) => [query.ctename, { index, fields: once(() => this.#queryFields(query)) }]),
    );
    const seeing = (visible: number) => ({ ...around, queries: { byName, visible, outer: around.queries } });
    for (const [index, query] of list.entries()) this.#later(query, seeing(clause.recursive ? list.length : index));
    return seeing(list.length);
  }

  #queryFields({ ctequery, aliascolnames, search_clause: search, cycle_clause: cycle }: CommonTableExpr): Fields {
    const added = [search?.search_seq_column, cycle?.cycle_mark_column, cycle?.cycle_path_column];
    const known = added.flatMap((name) => (name === undefined ? [] : { name, sources: [] }));
    return sideBySide([withNames(this.resultOf(ctequery), aliascolnames), { known }]);
  }

  /** `earlier` are the items of the same query that a lateral one can see. */
  #fromList(list: readonly Node[] | undefined, earlier: readonly Item[], outside: Context): Item[] {
    const items: Item[] = [];
    for (const node of list ?? []) items.push(...this.#fromItem(node, [...earlier, ...items], outside));
    return items;
  }

  /** The entries that it adds to the namespace. The last one has all its columns. */
  #fromItem(node: Node, earlier: readonly Item[], outside: Context): Item[] {
    if ('JoinExpr' in node) return this.#join(node.JoinExpr, earlier, outside);
    if ('RangeVar' in node) return [this.#named(node.RangeVar, outside)];
    if ('RangeTableSample' in node) {
      const { relation, ...sampling } = node.RangeTableSample;
      this.#later(sampling, outside);
      return this.#fromItem(required(relation), earlier, outside);
    }
    if ('RangeSubselect' in node) {
      const { subquery, lateral, alias } = node.RangeSubselect;
      this.#later(subquery, lateral ? within(outside, earlier) : outside);
      return [aliased(alias, null, () => this.resultOf(subquery))];
    }
    this.#later(node, within(outside, earlier));
    if ('RangeFunction' in node) {
      const { alias, functions } = node.RangeFunction;
      return [aliased(alias, figuredName(itemsOf(functions?.[0])[0]), () => functionFields(node.RangeFunction))];
    }
    const { alias } = unwrap(node, 'JsonTable') ?? required(unwrap(node, 'RangeTableFunc'));
    return [aliased(alias, 'JsonTable' in node ? 'json_table' : 'xmltable', () => anyFields([node]))];
  }

  #join(join: JoinExpr, earlier: readonly Item[], outside: Context): Item[] {
    const left = this.#fromItem(required(join.larg), earlier, outside);
    const right = this.#fromItem(required(join.rarg), [...earlier, ...left], outside);
    this.#later(join.quals, within(outside, [...left, ...right]));
    const result = () => joined(join, required(left.at(-1)).fields(), required(right.at(-1)).fields());
    if (join.isNatural || join.usingClause) this.comparisons.set(join, () => result().compared);
    const whole = aliased(join.alias, null, () => result().fields);
    if (join.alias) return [whole];
    const using = join.join_using_alias
      ? [aliased(join.join_using_alias, null, () => ({ known: result().merged }))]
      : [];
    const sides = [...left, ...right, ...using].filter(({ name }) => name !== null);
    return [...sides.map((item) => (item.needsQualifier ? item : qualifiedOnly(item))), whole];
  }

  #named(table: RangeVar, { queries }: Context): Item {
    for (let clause = queries; clause && table.schemaname === undefined; clause = clause.outer) {
      const query = clause.byName.get(table.relname);
      if (query && query.index < clause.visible) return aliased(table.alias, table.relname, query.fields);
    }
    return this.#table(table);
  }

  #table(table: RangeVar, isProposed = false): Item {
    const fields = () => {
      const { known, rest } = this.#columnsOf(table);
      return {
        known: known.map((field) => ({ ...field, stored: { table, column: field.name ?? '', isProposed } })),
        rest,
      };
    };
    return { ...aliased(table.alias, table.relname, fields), table, relation: relationNamed(table, this.#scope) };
  }

  #columnsOf(table: RangeVar): Fields {
    const relation = relationNamed(stagedFor(table, this.#scope) ?? table, this.#scope);
    const known = relation?.columns.map(({ name, type }) => ({ name, sources: [type] })) ?? [];
    if (relation && relation.oid !== 0) return { known };
    const types = table.schemaname === 'pg_temp' ? this.#scope.temporary?.get(table.relname ?? '') : undefined;
    return { ...anyFields(types ?? []), known };
  }
}

const aliased = (alias: Alias | undefined, name: Item['name'], fields: () => Fields): Item => ({
  name: alias?.aliasname ?? name,
  alias,
  fields: once(() => withNames(fields(), alias?.colnames)),
});

/** `old` and `new`, unless RETURNING WITH renames them or an item has their name. */
function versionsOf(target: Item, clause: ReturningClause | undefined, items: readonly Item[]): Item[] {
  const options = unwrapAll(clause?.options, 'ReturningOption');
  return (['old', 'new'] as const).flatMap((usual) => {
    const given = options.find(({ option }) => option === `RETURNING_OPTION_${usual.toUpperCase()}`)?.value;
    if (given === undefined && items.some(({ name }) => name === usual)) return [];
    const name = given ?? usual;
    return qualifiedOnly({ ...target, name, alias: { aliasname: name } });
  });
}

/** A UNION can be thousands of queries deep, so this does not recurse. */
function armsOf(operation: SelectStmt): SelectStmt[] {
  const arms: SelectStmt[] = [];
  let left = operation;
  for (; left.larg; left = left.larg) arms.push(required(left.rarg));
  return [left, ...arms];
}

function listFields(list: readonly Node[] | undefined, namespace: Namespace): Fields {
  return sideBySide(
    unwrapAll(list, 'ResTarget').map(({ name, val }) => {
      const value = required(val);
      if (isStar(value)) return starFields(value, namespace) ?? anyFields([value]);
      return { known: [{ name: name ?? figuredName(value), sources: [value] }] };
    }),
  );
}

function valuesFields(lists: readonly Node[]): Fields {
  const rows = lists.map(itemsOf);
  if (rows.some((row) => row.some(isStar))) return anyFields(rows.flat());
  const column = (at: number) => ({ name: `column${at + 1}`, sources: rows.flatMap((row) => row[at] ?? []) });
  return { known: (rows[0] ?? []).map((_, at) => column(at)) };
}

/** The catalog does not name a function's columns, so only a definition list does. */
function functionFields({ functions = [], coldeflist, ordinality }: RangeFunction): Fields {
  const parts = functions.map(itemsOf).map(([call, own]): Fields => {
    const definitions = coldeflist ?? itemsOf(own);
    const known = definitions.map((column) => ({ name: unwrap(column, 'ColumnDef')?.colname, sources: [column] }));
    return known.length > 0 ? { known } : anyFields([required(call)]);
  });
  return sideBySide([...parts, { known: ordinality ? [{ name: 'ordinality', sources: [] }] : [] }]);
}
