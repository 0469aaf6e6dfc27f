import type { A_Expr, FuncCall, Node, SelectStmt } from '@pgsql/types';
import type { Routine } from '../../catalog/catalog.js';
import { isStar, isUntyped, itemsOf, required, stringsOf, unwrap, unwrapAll } from '../../sql/ast.js';
import { isIdentifierType } from '../lists/builtins-describing.js';
import { findRelation } from '../names/relations.js';
import { typeByOid, withHeldTypes } from '../names/types.js';
import { implicitName } from '../query/output-columns.js';
import { unsupported } from '../refused.js';
import type { Scope } from '../scope.js';
import { aliasAt, isTakenByJoin, nodeAt, type Site, type Surroundings } from '../system/surroundings.js';
import { findRoutines } from './routines.js';

// Postgres turns a number or a string into a `regclass` unasked when it stands beside one, as in
// `COALESCE(NULL::regclass, 16400)`, and no guard sees that cast. So each such value is followed to where it is used
// up, and the statement is refused if it could lend its type to anything unguarded on the way.

export const holdsIdentifier = (type: number, scope: Scope): boolean =>
  [...withHeldTypes([type], scope)].some((oid) => {
    const held = typeByOid(oid, scope);
    return held?.builtIn && isIdentifierType(held.name);
  });

function refuseMixing(): never {
  unsupported('a value of regclass or a similar type cannot be combined with other values here', {
    detail: "Postgres could convert them to its type, and so name another tenant's objects.",
    hint: 'Cast it to text or oid first.',
  });
}

const COMPARISONS = ['=', '<>', '<', '<=', '>', '>='];
const USES_UP = ['TypeCast', 'NullTest', 'SortBy', 'WindowDef', 'over', 'GroupingSet', 'GroupingFunc'];
const WRITES = ['InsertStmt', 'UpdateStmt', 'DeleteStmt', 'MergeStmt', 'MergeWhenClause', 'onConflictClause'];
const SENDS_ROWS = ['DeclareCursorStmt', 'ExplainStmt', 'PrepareStmt', 'CopyStmt', 'InsertStmt'];
/** Bounds the work that one statement can cause. */
const MAX_STEPS = 200_000;

export class Flow {
  readonly #followed = [new Set<Site>(), new Set<Site>()];
  #steps = 0;
  readonly #tree: Surroundings;
  readonly #scope: Scope;

  constructor(tree: Surroundings, scope: Scope) {
    this.#tree = tree;
    this.#scope = scope;
  }

  value(site: Site, packed: boolean): void {
    this.#step();
    const followed = required(this.#followed[Number(packed)]);
    if (followed.has(site)) return;
    followed.add(site);
    const parent = required(site.parent);
    // A cast to a pseudo-type such as `anyelement` changes nothing.
    const castTo = stringsOf(nodeAt(parent, 'TypeCast')?.typeName?.names).at(-1) ?? '';
    if (this.#scope.catalog.schemas.get('pg_catalog')?.types.get(castTo)?.kind === 'pseudo') refuseMixing();
    if (USES_UP.includes(parent.kind) || ['groupClause', 'distinctClause'].includes(site.field)) return;
    const { args, elements } = parent.node as { args?: Node[]; elements?: Node[] };
    const choice = parent.kind === 'CaseWhen' ? required(parent.parent) : parent;
    if (parent.kind === 'A_Expr') this.#operand(parent, packed);
    else if (parent.kind === 'FuncCall') this.#argument(parent, packed);
    else if (parent.kind === 'List') this.#listItem(site, parent, packed);
    else if (parent.kind === 'ResTarget') this.#target(site, parent, packed);
    else if (parent.kind === 'A_Indirection') this.value(parent, true);
    else if (parent.kind === 'A_ArrayExpr') this.#merge(elements, parent, true);
    else if (parent.kind === 'CoalesceExpr' || parent.kind === 'MinMaxExpr') this.#merge(args, parent, packed);
    else if (choice.kind === 'CaseExpr' && ['result', 'defresult'].includes(site.field)) {
      const { args: branches, defresult } = required(nodeAt(choice, 'CaseExpr'));
      this.#merge([...unwrapAll(branches, 'CaseWhen').map(({ result }) => result), defresult], choice, packed);
    } else if (packed || !['SubLink', 'CaseExpr', 'CaseWhen'].includes(parent.kind)) refuseMixing();
  }

  /** A FROM item has such a column. References are matched by name alone, which can only find too many. */
  column(item: Site, itemName: string | undefined, name: string, packed: boolean): void {
    if (isTakenByJoin(item, name)) refuseMixing();
    for (const reference of this.#tree.references(name)) this.value(reference, packed);
    for (const use of this.#tree.wholeRowUses(item, itemName ?? '', this.#scope)) {
      this.#step();
      const expands = use.parent?.kind === 'ResTarget' && isStar({ ColumnRef: use.node });
      if (expands) this.#output(required(use.parent?.parent), undefined, name, packed);
      else this.value(use, true);
    }
  }

  #step(): void {
    this.#steps += 1;
    if (this.#steps > MAX_STEPS) refuseMixing();
  }

  #merge(values: readonly (Node | undefined)[] | undefined, result: Site, packed: boolean): void {
    this.#requireGuarded(values ?? []);
    this.value(result, packed);
  }

  /** Values that are given one type must each have it already, by way of a guard. */
  #requireGuarded(values: readonly (Node | undefined)[]): void {
    const present = values.filter((value) => value && !unwrap(value, 'A_Const')?.isnull);
    this.#steps += values.length;
    if (present.length > 1 && !present.every((value) => this.#isGuarded(value))) refuseMixing();
  }

  #isGuarded(value: Node | undefined): boolean {
    const cast = unwrap(value, 'TypeCast');
    if (cast) return this.#isBuiltInIdentifier(stringsOf(cast.typeName?.names));
    const routines = this.#routinesOf(unwrap(value, 'FuncCall'));
    return routines.length > 0 && routines.every(({ returnType }) => holdsIdentifier(returnType, this.#scope));
  }

  #isBuiltInIdentifier(parts: readonly string[]): boolean {
    return isIdentifierType(parts.at(-1) ?? '') && (parts.at(-2) ?? 'pg_catalog') === 'pg_catalog';
  }

  #routinesOf(call: FuncCall | undefined): Routine[] {
    const [name, schema] = stringsOf(call?.funcname).reverse();
    return name ? findRoutines({ schema, name, position: undefined }, call?.args?.length ?? 0, this.#scope) : [];
  }

  #operand(site: Site, packed: boolean): void {
    const { kind, name, lexpr, rexpr }: A_Expr = site.node;
    const operator = stringsOf(name).at(-1) ?? '';
    const sides = [lexpr, ...(kind === 'AEXPR_IN' ? itemsOf(rexpr) : [rexpr])];
    const isText = (side: Node | undefined) => unwrap(side, 'A_Const')?.sval !== undefined;
    // A comparison is between oids, but the items of a list, and arrays, are first given one type.
    if (kind === 'AEXPR_IN' || packed) {
      const compares = COMPARISONS.includes(operator) && kind !== 'AEXPR_NULLIF';
      if (!compares || sides.some((side) => isUntyped(side) || unwrap(side, 'RowExpr'))) refuseMixing();
    } else if (kind === 'AEXPR_NULLIF') this.value(site, false);
    else if (operator === '||' ? !sides.some(isText) : !COMPARISONS.includes(operator)) refuseMixing();
  }

  #argument(site: Site, packed: boolean): void {
    const call: FuncCall = site.node;
    const routines = this.#routinesOf(call);
    const isPolymorphic = (type: number) => /^any./.test(typeByOid(type, this.#scope)?.name ?? '');
    const lendsType = routines.some(({ argumentTypes }) => argumentTypes.filter(isPolymorphic).length > 1);
    const passesOn = routines.filter(({ returnType }) => typeByOid(returnType, this.#scope)?.kind === 'pseudo');
    if (lendsType || (passesOn.length > 0 && call.args?.length !== 1)) refuseMixing();
    if (passesOn.length > 0) this.value(site, packed || passesOn.some(({ name }) => name === 'array_agg'));
  }

  #listItem(item: Site, list: Site, packed: boolean): void {
    const owner = required(list.parent);
    if (owner.kind === 'A_Expr') this.#operand(owner, packed);
    else if (list.field === 'valuesLists') this.#output(owner, item.index, `column${item.index + 1}`, packed);
    else if (owner.kind === 'RangeFunction' && nodeAt(owner, 'RangeFunction')?.functions?.length === 1 && !packed) {
      const alias = aliasAt(owner);
      const own = implicitName({ [item.kind]: item.node } as Node) ?? refuseMixing();
      const names = alias?.colnames ? stringsOf(alias.colnames).slice(0, 1) : [alias?.aliasname ?? own, 'relid'];
      for (const name of names) this.column(owner, alias?.aliasname ?? own, name, packed);
    } else refuseMixing();
  }

  #target(value: Site, target: Site, packed: boolean): void {
    const { name, val } = required(nodeAt(target, 'ResTarget'));
    const query = required(target.parent);
    if (WRITES.includes(query.kind) && target.field === 'targetList') return;
    const shifts = unwrapAll(nodeAt(query, 'SelectStmt')?.targetList, 'ResTarget').some((each) => isStar(each.val));
    const index = shifts || query.kind !== 'SelectStmt' ? undefined : target.index;
    const typeName = stringsOf(nodeAt(value, 'TypeCast')?.typeName?.names).at(-1);
    const isPlainCast = typeName !== undefined && isUntyped(unwrap(val, 'TypeCast')?.arg);
    this.#output(query, index, name ?? implicitName(val) ?? (isPlainCast ? typeName : undefined), packed);
  }

  /** A query's column is such a value. Its place or its name may be unknown. */
  #output(query: Site, index: number | undefined, name: string | undefined, packed: boolean): void {
    this.#step();
    const select = nodeAt(query, 'SelectStmt');
    const { parent } = query;
    if (select?.intoClause) refuseMixing();
    if (select?.larg && index !== undefined && this.#beginsWithOid(select, index)) return;
    if (select && (select.larg || (select.valuesLists?.length ?? 0) > 1)) {
      this.#requireGuarded(valuesAt(select, index ?? refuseMixing()));
    }
    if (!parent || SENDS_ROWS.includes(parent.kind)) return;
    const link = nodeAt(parent, 'SubLink')?.subLinkType;
    if (query.kind === 'returningClause') this.#output(parent, undefined, name, packed);
    else if (parent.kind === 'SelectStmt')
      this.#output(parent, index, query.field === 'larg' ? name : undefined, packed);
    else if (link === 'EXPR_SUBLINK' || link === 'ARRAY_SUBLINK') this.value(parent, packed || link !== 'EXPR_SUBLINK');
    else if (link === 'EXISTS_SUBLINK' || (link && link !== 'MULTIEXPR_SUBLINK' && !packed)) return;
    else if (parent.kind === 'RangeSubselect') this.#item(parent, undefined, index, name, packed);
    else {
      const cte = nodeAt(parent, 'CommonTableExpr') ?? refuseMixing();
      if (cte.search_clause || cte.cycle_clause) refuseMixing();
      const renamed = newName(cte.aliascolnames, index, name);
      for (const table of this.#tree.all('RangeVar')) {
        if (nodeAt(table, 'RangeVar')?.relname === cte.ctename) this.#item(table, cte.ctename, index, renamed, packed);
      }
    }
  }

  /** A set operation's column stays an oid if its first arm, a plain read of one catalog, makes it one. */
  #beginsWithOid({ larg, fromClause = [], targetList }: SelectStmt, index: number): boolean {
    if (larg) return this.#beginsWithOid(larg, index);
    const { schemaname: schema, relname: name = '', alias } = unwrap(fromClause[0], 'RangeVar') ?? {};
    const values = unwrapAll(targetList, 'ResTarget').map(({ val }) => val);
    if (fromClause.length !== 1 || alias || values.some(isStar) || this.#tree.all('CommonTableExpr').length)
      return false;
    const table = findRelation({ schema, name, position: undefined }, this.#scope);
    const [column, another] = stringsOf(unwrap(values[index], 'ColumnRef')?.fields);
    const type = table?.columns.find((each) => each.name === column)?.baseType.name;
    return table?.schema === 'pg_catalog' && !another && type === 'oid';
  }

  #item(site: Site, own: string | undefined, index: number | undefined, name: string | undefined, packed: boolean) {
    const alias = aliasAt(site);
    this.column(site, alias?.aliasname ?? own, newName(alias?.colnames, index, name) ?? refuseMixing(), packed);
  }
}

const newName = (names: Node[] | undefined, index: number | undefined, name: string | undefined) =>
  names ? (stringsOf(names)[index ?? refuseMixing()] ?? name) : name;

/** What each arm of a set operation, or each row of VALUES, has in one column. */
function valuesAt({ larg, rarg, valuesLists, targetList }: SelectStmt, index: number): (Node | undefined)[] {
  if (larg && rarg) return [...valuesAt(larg, index), ...valuesAt(rarg, index)];
  const rows = valuesLists?.map(itemsOf) ?? [unwrapAll(targetList, 'ResTarget').map(({ val }) => val)];
  return rows.map((row) => (row.some(isStar) ? refuseMixing() : row[index]));
}
