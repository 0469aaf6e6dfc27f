import type { DeleteStmt, InsertStmt, MergeStmt, MergeWhenClause, Node, RangeVar, UpdateStmt } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import type { Action, Grant } from '../../config/config.js';
import { isStar, required, someNode, unwrap, unwrapAll } from '../../sql/ast.js';
import type { Scope } from '../scope.js';
import { checkedTest, conjuncts, hasOnly, isColumnOf, testedFirst, twoWayChoice } from './forms.js';
import { grantOf } from './grants.js';
import { demand, type Requirement, ruleOf } from './requirements.js';
import { type Evidence, type Ownership, RowConditions } from './row-conditions.js';
import type { Sight } from './sight.js';

export type Write = InsertStmt & UpdateStmt & DeleteStmt & MergeStmt;

const MERGED: Partial<Record<string, Action>> = { CMD_INSERT: 'insert', CMD_UPDATE: 'update', CMD_DELETE: 'delete' };

export function actionsOf(write: Write, kind: Action | 'merge'): Action[] {
  if (kind !== 'merge') return write.onConflictClause?.action === 'ONCONFLICT_UPDATE' ? [kind, 'update'] : [kind];
  return clausesOf(write).flatMap(({ commandType = '' }) => MERGED[commandType] ?? []);
}

const clausesOf = (write: Write) => unwrapAll(write.mergeWhenClauses, 'MergeWhenClause');
const namesIn = (list: readonly Node[] | undefined) => unwrapAll(list, 'ResTarget').map(({ name = '' }) => name);

/** Proves what `through`, `shared` and a role ask of a write, beyond its tenant column. */
export class NarrowedWrite {
  readonly #table: RangeVar;
  readonly #grant: Grant;
  readonly #conditions: RowConditions;
  readonly #write: Write;
  readonly #kind: Action | 'merge';
  readonly #relation: Relation;
  readonly #needed: Requirement;
  readonly #scope: Scope;
  readonly #evidence: Evidence;

  constructor(
    write: Write,
    kind: Action | 'merge',
    relation: Relation,
    needed: Requirement,
    scope: Scope,
    evidence: Evidence,
  ) {
    this.#write = write;
    this.#kind = kind;
    this.#relation = relation;
    this.#needed = needed;
    this.#scope = scope;
    this.#evidence = evidence;
    this.#table = required(write.relation);
    this.#grant = grantOf(relation, actionsOf(write, kind), scope);
    this.#conditions = new RowConditions(relation, scope, evidence);
  }

  verify(cteNamed: NonNullable<Ownership['cteNamed']>): void {
    const rule = ruleOf(this.#relation, this.#scope);
    const isShared = this.#needed !== 'own' && rule?.kind === 'column' && rule.shared;
    const isAtCursor = unwrap(this.#write.whereClause, 'CurrentOfExpr') !== undefined;
    demand(!isAtCursor || (!isShared && this.#needed !== 'linked'), "a cursor's row may not be the tenant's");
    if (this.#scope.role === undefined && this.#needed !== 'linked') return;

    // The filter is repeated wherever something has to wait for it.
    someNode(Object.values(this.#write), (node) => {
      if ('CaseWhen' in node) this.#confines(node.CaseWhen.expr);
      return false;
    });
    this.#verifyColumnsWritten();
    const hasConditions = this.#needed === 'linked' || this.#grant.where !== undefined;
    if (!isAtCursor) this.#verifyRowsMet();
    if (hasConditions && actionsOf(this.#write, this.#kind).some((action) => action !== 'delete'))
      this.#verifyNewRows(cteNamed);
  }

  /** A role that may not select can still name the row that it proposes, and keep the tenant's id in its column. */
  verifySight(sight: Sight): void {
    const { hide, allow } = this.#grant;
    const known = typeof this.#needed === 'string' ? undefined : this.#needed.name;
    const isSeen = sight
      .columnsRead(this.#table)
      .some(
        ({ column, isProposed }) =>
          hide.includes(column) || !(isProposed || column === known || allow.includes('select')),
      );
    demand(!isSeen, `a write could read a column of "${this.#table.relname}" that the role may not`);
  }

  #confines(condition: Node | undefined): boolean {
    const { where } = this.#grant;
    const isOwn = this.#needed === 'own' || this.#conditions.showsOwner(condition, this.#table);
    return (where === undefined || this.#conditions.showsRole(condition, this.#table, where)) && isOwn;
  }

  #verifyRowsMet(): void {
    const write = this.#write;
    const kind = this.#kind;
    if (this.#needed === 'own' && this.#grant.where === undefined) return;
    const demandFirst = (condition: Node | undefined) => {
      const test = testedFirst(condition);
      const isFirst = this.#confines(test) && conjuncts(test).every((part) => this.#evidence.guards.has(part));
      demand(isFirst, 'a condition could meet a row before the filter does');
    };
    if (kind !== 'insert') demand(this.#confines(write.joinCondition ?? write.whereClause), 'a write is not filtered');
    if (write.onConflictClause?.action === 'ONCONFLICT_UPDATE') {
      demand(this.#table.alias?.aliasname !== 'excluded', 'the filter could mean the proposed row');
      demandFirst(write.onConflictClause.whereClause);
    }
    for (const { matchKind, condition } of clausesOf(write)) {
      if (matchKind === 'MERGE_WHEN_NOT_MATCHED_BY_SOURCE') demandFirst(condition);
    }
  }

  #verifyColumnsWritten(): void {
    const write = this.#write;
    const needed = this.#needed;
    const grant = this.#grant;
    if (grant.hide.length === 0) return;
    const clauses = clausesOf(write);
    const isListed =
      (!write.selectStmt || write.cols) && clauses.every(({ values, targetList }) => !values || targetList);
    const lists = [
      write.cols,
      write.targetList,
      write.onConflictClause?.targetList,
      ...clauses.map((each) => each.targetList),
    ];
    const isHidden = (name: string) =>
      grant.hide.includes(name) && (typeof needed === 'string' || name !== needed.name);
    demand(isListed && !lists.flatMap(namesIn).some(isHidden), 'a hidden column could be written');
  }

  #verifyNewRows(cteNamed: NonNullable<Ownership['cteNamed']>): void {
    const { where } = this.#grant;
    const checks = (value: Node | undefined, rowOf: (from: Node[]) => RangeVar | undefined) => {
      const select = unwrap(unwrap(value, 'SubLink')?.subselect, 'SelectStmt');
      const isPlain =
        unwrap(value, 'SubLink')?.subLinkType === 'EXPR_SUBLINK' &&
        hasOnly(select, 'targetList', 'fromClause', 'whereClause');
      const choice = twoWayChoice(value);
      const row = isPlain || choice ? rowOf(select?.fromClause ?? []) : undefined;
      const test = checkedTest(choice?.test ?? select?.whereClause);
      return (
        row !== undefined &&
        (this.#needed !== 'linked' || this.#conditions.showsOwner(test, row, { cteNamed })) &&
        (where === undefined || this.#conditions.showsRole(test, row, where))
      );
    };
    demand(!this.#relation.rewritesWrites, 'a rule could store another row than the one that is checked');
    const returned = unwrapAll(this.#write.returningClause?.exprs, 'ResTarget');
    if (returned.some(({ val }) => checks(val, (from) => (from.length === 0 ? this.#table : undefined)))) return;
    demand(this.#kind === 'merge', 'a new row is not checked');

    // Without RETURNING, the one column that the conditions read must get a value that has passed them.
    const isChecked = (value: Node | undefined, column: string) =>
      checks(value, ([from, other]) => {
        const { alias } = unwrap(from, 'RangeSubselect') ?? {};
        const [result] = unwrap(unwrap(value, 'SubLink')?.subselect, 'SelectStmt')?.targetList ?? [];
        return alias && !other && isColumnOf(unwrap(result, 'ResTarget')?.val, { alias }, column)
          ? { alias }
          : undefined;
      });
    for (const clause of clausesOf(this.#write)) this.#verifyMergedValues(clause, isChecked);
  }

  #verifyMergedValues(clause: MergeWhenClause, isChecked: (value: Node | undefined, column: string) => boolean) {
    const { commandType, values } = clause;
    const deciding = [...this.#conditions.columns];
    const targets = unwrapAll(clause.targetList, 'ResTarget');
    const index = targets.findIndex(({ name = '' }) => deciding.includes(name));
    if (commandType !== 'CMD_INSERT' && index < 0) return;
    const value = commandType === 'CMD_INSERT' ? values?.[index] : targets[index]?.val;
    const isSound = deciding.length === 1 && !values?.some(isStar) && isChecked(value, required(deciding[0]));
    demand(isSound, 'a merged row is not checked');
  }
}
