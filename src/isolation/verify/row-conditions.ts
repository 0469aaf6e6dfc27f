import type { CommonTableExpr, Node, RangeVar, SelectStmt } from '@pgsql/types';
import type { ForeignKey, Relation } from '../../catalog/catalog.js';
import { isStar, stringsOf, unwrap, unwrapAll } from '../../sql/ast.js';
import { resolveCondition } from '../roles/condition.js';
import { type Scope, schemasAround } from '../scope.js';
import { conjuncts, Forms, hasOnly, isColumnOf, pathOf } from './forms.js';
import { above, demand, relationNamed, ruleOf } from './requirements.js';
import { Likeness } from './role-conditions.js';

/** Where the plan's holes stand in the text, and what has been recognised as the rules' own. */
export class Evidence {
  readonly tenantHoles = new Set<number>();
  readonly namespaceHoles = new Set<number>();
  readonly attributeHoles = new Map<number, string>();
  /** Conditions that the rules ask for. They stand outside the role. */
  readonly guards = new Set<object>();
  /** Tables that a key leads to, inside such a condition. */
  readonly parents = new Set<RangeVar>();
}

export interface Ownership {
  /** Rows that belong to no tenant may pass too. */
  readonly orShared?: boolean;
  /** For a new row, whose parent a WITH query may have inserted. */
  readonly cteNamed?: (name: string | undefined) => CommonTableExpr | undefined;
}

const existsQuery = (node: Node | undefined): SelectStmt | undefined => {
  const link = unwrap(node, 'SubLink');
  const select = link?.subLinkType === 'EXISTS_SUBLINK' ? unwrap(link.subselect, 'SelectStmt') : undefined;
  return hasOnly(select, 'fromClause', 'whereClause') && select?.fromClause?.length === 1 ? select : undefined;
};

const alternatives = (node: Node): Node[] =>
  unwrap(node, 'BoolExpr')?.boolop === 'OR_EXPR' ? (unwrap(node, 'BoolExpr')?.args ?? []) : [node];

/** Recognises the conditions that `through`, `shared` and a role's `where` ask for. */
export class RowConditions {
  /** The columns that the recognised conditions read. */
  readonly columns = new Set<string>();
  readonly #relation: Relation;
  readonly #scope: Scope;
  readonly #evidence: Evidence;

  constructor(relation: Relation, scope: Scope, evidence: Evidence) {
    this.#relation = relation;
    this.#scope = scope;
    this.#evidence = evidence;
  }

  /** Whether the condition holds only for the tenant's rows. */
  showsOwner(condition: Node | undefined, table: RangeVar, ownership: Ownership = {}): boolean {
    const found = conjuncts(condition).filter((part) => this.#isOwnerTest(part, table, this.#relation, ownership));
    for (const part of found) this.#evidence.guards.add(part);
    const rule = ruleOf(this.#relation, this.#scope);
    if (rule?.kind === 'through') for (const column of rule.columns) this.columns.add(column);
    return found.length > 0;
  }

  /** Whether the condition holds only where the role's does. */
  showsRole(condition: Node | undefined, table: RangeVar, where: string): boolean {
    const parsed = resolveCondition(where, this.#relation, this.#scope);
    demand('expression' in parsed, "a role's condition does not parse");
    const { guards, attributeHoles } = this.#evidence;
    const isAttribute = (parameter: number, location: number) =>
      attributeHoles.get(location) === parsed.uses[parameter - 1];
    const includes = (parts: readonly Node[], row: RangeVar) => {
      const likeness = new Likeness(row, isAttribute);
      const found = conjuncts(parsed.expression).map((written) =>
        parts.filter((part) => likeness.holds(written, part)),
      );
      if (found.some((matches) => matches.length === 0)) return false;
      for (const part of found.flat()) guards.add(part);
      for (const column of likeness.columns) this.columns.add(column);
      return true;
    };
    const parts = conjuncts(condition);
    const renamings = parts.filter((part) => {
      const select = existsQuery(part);
      const { subquery, alias } = unwrap(select?.fromClause?.[0], 'RangeSubselect') ?? {};
      return (
        alias && !alias.colnames && isRowOf(subquery, table) && includes(conjuncts(select?.whereClause), { alias })
      );
    });
    for (const part of renamings) guards.add(part);
    return renamings.length > 0 || includes(parts, table);
  }

  #isOwnerTest(test: Node, table: RangeVar, relation: Relation, ownership: Ownership): boolean {
    const rule = ruleOf(relation, this.#scope);
    const options = alternatives(test);
    if (rule?.kind === 'through') {
      const keys = keysOn(relation, rule.columns, this.#scope);
      return options.every((option) => keys.some((key) => this.#followsKey(option, table, key, ownership)));
    }
    const column = rule?.kind === 'column' && relation.columns.find(({ name }) => name === rule.column);
    if (!column) return false;
    const [own, shared, other] = options;
    const { arg, nulltesttype } = unwrap(shared, 'NullTest') ?? {};
    const isShared =
      ownership.orShared && rule.shared && nulltesttype === 'IS_NULL' && isColumnOf(arg, table, column.name);
    const isOwn = unwrap(own, 'A_Expr') && new Forms(column, this.#evidence).filters(own, table);
    return !!isOwn && !other && (!shared || !!isShared);
  }

  #followsKey(test: Node, table: RangeVar, key: ForeignKey, { orShared, cteNamed }: Ownership): boolean {
    const select = existsQuery(test);
    const from = unwrap(select?.fromClause?.[0], 'RangeVar');
    const parent = relationNamed({ schemaname: key.target.schema, relname: key.target.name }, this.#scope);
    if (!parent || !from?.alias || from.alias.colnames || from.alias.aliasname === table.alias?.aliasname) return false;
    const parts = conjuncts(select?.whereClause);
    const isStored = from.schemaname !== undefined;
    const joins = key.columns.every((column, index) => {
      const target = parent.columns.find(({ name }) => name === key.targetColumns[index]);
      const { kind, name, lexpr, rexpr } = unwrap(parts[index], 'A_Expr') ?? {};
      const [schema, operator] = stringsOf(name);
      if (!target || kind !== 'AEXPR_OP' || operator !== '=') return false;
      const shown = isStored ? target.name : (pathOf(lexpr).at(-1) ?? '');
      return (
        (schema === 'pg_catalog' || schema === target.baseType.schema) &&
        isColumnOf(lexpr, from, shown) &&
        isColumnOf(rexpr, table, column) &&
        (isStored || returnsInserted(cteNamed?.(from.relname), parent, target.name, shown))
      );
    });
    const [further, ...extra] = parts.slice(key.columns.length);
    if (!joins || !isStored) return joins && !further;
    const isParent = relationNamed(from, this.#scope) === parent && (!from.inh || parent.kind === 'partitioned');
    if (
      !isParent ||
      !further ||
      extra.length > 0 ||
      !this.#isOwnerTest(further, from, parent, { orShared: !!orShared })
    ) {
      return false;
    }
    this.#evidence.parents.add(from);
    return true;
  }
}

function keysOn(relation: Relation, columns: readonly string[], scope: Scope): ForeignKey[] {
  const own = relation.foreignKeys.filter((key) => key.columns.toSorted().join('\0') === columns.toSorted().join('\0'));
  return own.length > 0
    ? own
    : above(relation, schemasAround(relation, scope)).flatMap((parent) => keysOn(parent, columns, scope));
}

/** Whether the query is `SELECT table.*`. */
function isRowOf(query: Node | undefined, { alias }: RangeVar): boolean {
  const select = unwrap(query, 'SelectStmt');
  const [first, second] = unwrapAll(select?.targetList, 'ResTarget');
  const inner = unwrap(unwrap(first?.val, 'A_Indirection')?.arg, 'CoalesceExpr')?.args?.[0];
  const [name, star] = pathOf(alias?.colnames ? inner : first?.val);
  return hasOnly(select, 'targetList') && !second && isStar(first?.val) && name === alias?.aliasname && star === null;
}

/** Whether the WITH query inserts into this table, and returns the new rows' `column` under the name `shown`. */
function returnsInserted(cte: CommonTableExpr | undefined, parent: Relation, column: string, shown: string): boolean {
  const { relation: table, returningClause } = unwrap(cte?.ctequery, 'InsertStmt') ?? {};
  if (cte?.aliascolnames || table?.schemaname !== parent.schema || table.relname !== parent.name) return false;
  const rowName = table.alias?.aliasname ?? table.relname;
  return unwrapAll(returningClause?.exprs, 'ResTarget').some((item) => {
    const checked = unwrap(unwrap(item.val, 'SubLink')?.subselect, 'SelectStmt');
    const inner = hasOnly(checked, 'targetList', 'whereClause')
      ? unwrap(checked?.targetList?.[0], 'ResTarget')
      : undefined;
    const [last, qualifier = rowName] = pathOf((inner ?? item).val).reverse();
    const name = item.name ?? inner?.name ?? column;
    return qualifier === rowName && name === shown && (last === column || last === null);
  });
}
