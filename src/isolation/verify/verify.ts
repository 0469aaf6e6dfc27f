import type { Node, RangeVar, WithClause } from '@pgsql/types';
import { required, stringsOf, unwrap, unwrapAll } from '../../sql/ast.js';
import { ParseError, parse } from '../../sql/parser.js';
import { Source } from '../../sql/source.js';
import type { Plan, Refusal } from '../plan.js';
import { render } from '../render.js';
import type { Scope } from '../scope.js';
import { storedQuery } from './definitions.js';
import { Forms } from './forms.js';
import { demand, hasWrittenRule, relationNamed, requirementOf, Unproven } from './requirements.js';
import { partsToProve } from './statements.js';
import { verifySystemRead } from './system.js';
import { targetRequirement } from './views.js';
import { verifyDelete, verifyInsert, verifyMerge, verifyTruncate, verifyUpdate } from './writes.js';

/**
 * Gives the plan back if its text, parsed afresh, guards every table. It shares no logic with the rewriter, so a
 * bug there becomes a refusal instead of a leak.
 */
export function verified(plan: Plan, scope: Scope): Plan | Refusal {
  try {
    const { text, holes, tenantHoles } = renderWithHoles(plan);
    const [statement, another] = parse(new Source(text));
    demand(statement?.stmt && !another, 'it is not exactly one statement');
    // A stored query has to be safe for a tenant with no id.
    if (storedQuery(statement.stmt))
      new Proof({ ...scope, hasTenantId: false }, holes, tenantHoles, true).run(statement.stmt);
    else new Proof(scope, holes, tenantHoles).run(statement.stmt);
    return plan;
  } catch (error) {
    if (error instanceof ParseError && error.code === '54000') throw error;
    if (!(error instanceof Unproven || error instanceof ParseError)) throw error;
    return {
      kind: 'refusal',
      reason: 'unverified',
      code: '0A000',
      message: 'the proxy could not prove its rewrite of this statement safe',
      detail: `The check found: ${error.message}.`,
      hint: 'This is a fault in partywall. Please report the statement.',
    };
  }
}

function renderWithHoles({ segments, slots }: Plan) {
  const [holes, tenantHoles] = [new Set<number>(), new Set<number>()];
  let [text, bytes] = ['', 0];
  for (const segment of segments) {
    if (segment.kind === 'hole') holes.add(bytes);
    if (segment.kind === 'hole' && slots[segment.slot]?.value.kind === 'tenant-id') tenantHoles.add(bytes);
    const piece = render({ segments: [segment], slots }, () => "''");
    text += piece;
    bytes += Buffer.byteLength(piece);
  }
  return { text, holes, tenantHoles };
}

/** The first `visible` names of one WITH clause are in scope, and then those of the clauses around it. */
interface Ctes {
  readonly order: ReadonlyMap<string | undefined, number>;
  readonly visible: number;
  readonly outer: Ctes | undefined;
}

const QUERIES = ['SelectStmt', 'InsertStmt', 'UpdateStmt', 'DeleteStmt', 'MergeStmt', 'TruncateStmt'];

/** Visits every object in the tree, knowing no grammar: whatever has a `relname` is a table. */
class Proof {
  private readonly pending: [value: object, ctes: Ctes | undefined][] = [];
  private readonly targets = new Set<RangeVar>();
  /** The ON condition of the inner join that a table is the left side of. */
  private readonly conditions = new Map<RangeVar, Node | undefined>();

  constructor(
    private readonly scope: Scope,
    private readonly unseenHoles: Set<number>,
    private readonly tenantHoles: ReadonlySet<number>,
    private readonly isStored = false,
  ) {}

  run(statement: Node): void {
    for (const part of partsToProve(statement, this.scope, this.tenantHoles)) this.pending.push([part, undefined]);
    for (let next = this.pending.pop(); next; next = this.pending.pop()) this.visit(...next);
    demand(this.unseenHoles.size === 0, 'a value would land inside a string or a comment');
  }

  private visit(value: object, outer: Ctes | undefined): void {
    if ('relname' in value) this.checkRead(value as RangeVar, outer);
    else if (!Array.isArray(value)) this.inspect(value as Node);
    const ctes = 'withClause' in value ? this.enter(value.withClause as WithClause, outer) : outer;
    for (const [field, child] of Object.entries(value)) {
      demand(field !== 'intoClause' && (!/^[A-Z].*Stmt$/.test(field) || QUERIES.includes(field)), `it holds ${field}`);
      // FOR UPDATE OF names items of FROM, not tables.
      if (typeof child === 'object' && field !== 'withClause' && field !== 'lockedRels')
        this.pending.push([child, ctes]);
    }
  }

  private enter({ ctes, recursive }: WithClause, outer: Ctes | undefined): Ctes {
    const list = unwrapAll(ctes, 'CommonTableExpr');
    const order = new Map(list.map(({ ctename }, index) => [ctename, index]));
    list.forEach((cte, index) => {
      this.pending.push([cte, { order, visible: recursive ? list.length : index, outer }]);
    });
    return { order, visible: list.length, outer };
  }

  private inspect(node: Node): void {
    if ('A_Const' in node) this.unseenHoles.delete(node.A_Const.location ?? 0);
    else if ('FuncCall' in node) this.checkName(node.FuncCall.funcname);
    else if ('TypeCast' in node) this.checkName(node.TypeCast.typeName?.names);
    else if ('InsertStmt' in node) this.checkWrite(node.InsertStmt, false, verifyInsert);
    else if ('UpdateStmt' in node) this.checkWrite(node.UpdateStmt, true, verifyUpdate);
    else if ('DeleteStmt' in node) this.checkWrite(node.DeleteStmt, true, verifyDelete);
    else if ('MergeStmt' in node) this.checkWrite(node.MergeStmt, true, verifyMerge);
    else if ('TruncateStmt' in node) verifyTruncate(node.TruncateStmt, this.scope);
    else if ('JoinExpr' in node && node.JoinExpr.jointype === 'JOIN_INNER') {
      const { larg, quals } = node.JoinExpr;
      const table = unwrap(unwrap(larg, 'RangeTableSample')?.relation ?? larg, 'RangeVar');
      if (table) this.conditions.set(table, quals);
    }
  }

  private checkName(name: readonly Node[] | undefined): void {
    const schema = stringsOf(name).at(-2);
    const { rules, ownSchema } = this.scope;
    const isForeign = schema?.startsWith(rules.schemaPrefix) && schema !== ownSchema?.name;
    demand(!isForeign || schema === 'pg_catalog', "it names another tenant's schema");
  }

  private checkRead(table: RangeVar, ctes: Ctes | undefined): void {
    if (this.targets.has(table)) return;
    for (let clause = ctes; clause && table.schemaname === undefined; clause = clause.outer) {
      if ((clause.order.get(table.relname) ?? Infinity) < clause.visible) return;
    }
    if (table.schemaname === 'pg_catalog' || table.schemaname === 'information_schema') {
      verifySystemRead(table, this.conditions.get(table), this.scope);
      return;
    }
    const view = this.isStored ? relationNamed(table, this.scope) : undefined;
    if (view?.definition && view.kind === 'view' && !hasWrittenRule(view, this.scope)) {
      this.pending.push([required(parse(new Source(view.definition))[0]?.stmt), undefined]);
      return;
    }
    const needed = requirementOf(table, table.inh === true, this.scope);
    if (needed === 'own' || needed === 'global') return;
    const isFiltered = new Forms(needed, this.tenantHoles).filters(this.conditions.get(table), table);
    demand(isFiltered, `"${table.relname}" is read without its filter`);
  }

  private checkWrite<Write extends { relation?: RangeVar }>(
    write: Write,
    meetsRows: boolean,
    verify: (write: Write, forms: Forms) => void,
  ): void {
    const table = required(write.relation);
    this.targets.add(table);
    const needed = targetRequirement(table, meetsRows, this.scope);
    demand(needed !== 'global', `"${table.relname}" is not writable`);
    if (needed !== 'own') verify(write, new Forms(needed, this.tenantHoles));
  }
}
