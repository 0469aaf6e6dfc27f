import type { CommonTableExpr, Node, RangeVar, SelectStmt, WithClause } from '@pgsql/types';
import type { Action } from '../../config/config.js';
import { kindOf, required, stringsOf, unwrap, unwrapAll } from '../../sql/ast.js';
import { ParseError, parse } from '../../sql/parser.js';
import { Source } from '../../sql/source.js';
import { isWork, type Plan, type Refusal } from '../plan.js';
import { render } from '../render.js';
import { hasTenantId, ownRoleOf, ownSchemaOf, type Scope } from '../scope.js';
import { verifyAssumptions } from './assumptions.js';
import { Calls } from './calls.js';
import { storedQuery } from './definitions.js';
import { verifyDependencyCheck } from './dependency-checks.js';
import { Forms } from './forms.js';
import { grantOf } from './grants.js';
import { Namespaces } from './namespaces.js';
import { actionsOf, NarrowedWrite, type Write } from './narrowed-writes.js';
import { isFreeDefinition, isLeftToRole, verifyOwnRoleCalls } from './own-role.js';
import { recogniseRepeats, verifyRead, verifyStar } from './reads.js';
import { Abridgement, type Written } from './repeats.js';
import { demand, hasWrittenRule, relationNamed, Unproven } from './requirements.js';
import { Evidence } from './row-conditions.js';
import { RowLocks } from './row-locks.js';
import { Sight } from './sight.js';
import { partsToProve } from './statements.js';
import { isStepFor, verifyUnstaging } from './steps.js';
import { verifySystemRead } from './system.js';
import { tableWritten, targetRequirement } from './views.js';
import { verifyDelete, verifyInsert, verifyMerge, verifyTruncate, verifyUpdate } from './writes.js';

/**
 * Gives the plan back if its text, parsed afresh, and every step around it guard each table and run only what is allowed. It shares no logic with the rewriter, so a
 * bug there becomes a refusal instead of a leak.
 */
export function verified(plan: Plan, scope: Scope): Plan | Refusal {
  try {
    demand(plan.preparation === undefined, 'it brings a prepared statement of its own');
    demand(plan.heldBy === (isWork(plan) ? ownRoleOf(scope) : undefined), "it is not bound to the tenant's role");
    const main = proveMain(plan, scope);
    if (plan.assumptions !== undefined) verifyAssumptions(plan.assumptions, scope);
    for (const step of [...plan.before, ...plan.after]) {
      const parsed = read(written(step, plan.slots), plan.slots);
      const { statement } = parsed;
      if ('DoStmt' in statement) verifyDependencyCheck(statement.DoStmt);
      else if ('InsertStmt' in statement) verifyUnstaging(main.statement, statement.InsertStmt, scope);
      else {
        demand(isStepFor(main.statement, statement, scope), `it has no need of a step that is a ${kindOf(statement)}`);
        prove(parsed, plan, scope);
      }
    }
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

interface Parsed {
  readonly statement: Node;
  /** Where each hole begins, in bytes. */
  readonly holes: Set<number>;
  readonly evidence: Evidence;
}

/** A long text is first tried without the list items that repeat another. If that proves nothing, it is read whole. */
function proveMain(plan: Plan, scope: Scope): Parsed {
  const whole = written(plan.segments, plan.slots);
  const abridgement = Abridgement.of(whole);
  if (abridgement) {
    try {
      const parsed = read(abridgement.written, plan.slots);
      abridgement.confirm(parsed.statement);
      prove(parsed, plan, scope);
      return parsed;
    } catch (error) {
      if (!(error instanceof Unproven)) throw error;
    }
  }
  const parsed = read(whole, plan.slots);
  prove(parsed, plan, scope);
  return parsed;
}

function written(sql: Plan['after'][number], slots: Plan['slots']): Written {
  const segments: Plan['segments'] = typeof sql === 'string' ? [{ kind: 'added', text: sql, origin: 0 }] : sql;
  const fills = slots.map((_, slot) => render({ segments: [{ kind: 'hole', slot, origin: 0 }], slots }, () => "''"));
  const holes = new Map<number, number>();
  let bytes = 0;
  const pieces = segments.map((segment) => {
    if (segment.kind === 'hole') holes.set(bytes, segment.slot);
    const piece = segment.kind === 'hole' ? required(fills[segment.slot]) : segment.text;
    bytes += Buffer.byteLength(piece);
    return piece;
  });
  return { source: new Source(pieces.join('')), holes };
}

function read({ source, holes }: Written, slots: Plan['slots']): Parsed {
  const evidence = new Evidence();
  for (const [at, slot] of holes) {
    const value = slots[slot]?.value;
    if (value?.kind === 'tenant-id') evidence.tenantHoles.add(at);
    if (value?.kind === 'namespace') evidence.namespaceHoles.add(at);
    if (value?.kind === 'attribute') evidence.attributeHoles.set(at, value.name);
  }
  const [statement, another] = parse(source);
  demand(statement?.stmt && !another, 'it is not exactly one statement');
  return { statement: statement.stmt, holes: new Set(holes.keys()), evidence };
}

function prove({ statement, holes, evidence }: Parsed, { effects, heldBy }: Plan, scope: Scope): void {
  if (ownRoleOf(scope) && isFreeDefinition(statement, scope)) {
    demand(heldBy && holes.size === 0, "a definition is not left to the tenant's role");
    return;
  }
  const namespaces = new Namespaces(scope);
  // A stored query has to be safe for a tenant with no id.
  const isStored = storedQuery(statement) !== undefined;
  const proved = isStored ? { ...scope, tenancy: { ...scope.tenancy, hasId: false } } : scope;
  new Proof(proved, holes, evidence, namespaces, isStored).run(statement, effects);
  if (ownRoleOf(scope)) verifyOwnRoleCalls(statement, scope, evidence, effects);
  else new Calls(scope, evidence, effects, namespaces).verify(statement);
}

/** The first `visible` queries of one WITH clause are in scope, and then those of the clauses around it. */
interface Ctes {
  readonly list: readonly CommonTableExpr[];
  readonly order: ReadonlyMap<string | undefined, number>;
  readonly visible: number;
  readonly outer: Ctes | undefined;
}

function ctesOf({ ctes }: WithClause, outer: Ctes | undefined): Ctes {
  const list = unwrapAll(ctes, 'CommonTableExpr');
  return { list, order: new Map(list.map(({ ctename }, index) => [ctename, index])), visible: list.length, outer };
}

function cteNamed(name: string | undefined, ctes: Ctes | undefined): CommonTableExpr | undefined {
  for (let clause = ctes; clause; clause = clause.outer) {
    const index = clause.order.get(name) ?? Infinity;
    if (index < clause.visible) return clause.list[index];
  }
  return undefined;
}

const QUERIES = ['SelectStmt', 'InsertStmt', 'UpdateStmt', 'DeleteStmt', 'MergeStmt', 'TruncateStmt'];

/** Visits every object in the tree, knowing no grammar: whatever has a `relname` is a table. */
class Proof {
  readonly #pending: [value: object, ctes: Ctes | undefined, scope: Scope][] = [];
  readonly #sightChecks: ((sight: Sight) => void)[] = [];
  readonly #trees: Node[] = [];
  readonly #locks = new RowLocks();
  readonly #checked = new Set<RangeVar>();
  readonly #scope: Scope;
  readonly #unseenHoles: Set<number>;
  readonly #evidence: Evidence;
  readonly #namespaces: Namespaces;
  readonly #isStored: boolean;

  constructor(scope: Scope, unseenHoles: Set<number>, evidence: Evidence, namespaces: Namespaces, isStored = false) {
    this.#scope = scope;
    this.#unseenHoles = unseenHoles;
    this.#evidence = evidence;
    this.#namespaces = namespaces;
    this.#isStored = isStored;
  }

  run(statement: Node, effects: Plan['effects']): void {
    this.#addTree(statement);
    for (const part of partsToProve(statement, this.#scope, this.#evidence, effects))
      this.#pending.push([part, undefined, this.#scope]);
    for (let next = this.#pending.pop(); next; next = this.#pending.pop()) this.#visit(...next);
    if (this.#sightChecks.length > 0) {
      // Only now is every guard known.
      const sight = new Sight(this.#trees, this.#namespaces, this.#scope, this.#evidence.guards);
      for (const check of this.#sightChecks) check(sight);
    }
    demand(this.#unseenHoles.size === 0, 'a value would land inside a string or a comment');
  }

  #addTree(tree: Node): Node {
    this.#trees.push(tree);
    this.#namespaces.add(tree);
    return tree;
  }

  #visit(value: object, outer: Ctes | undefined, around: Scope): void {
    const scope =
      around.role !== undefined && this.#evidence.guards.has(value) ? { ...around, role: undefined } : around;
    if ('relname' in value) this.#checkRead(value as RangeVar, outer, scope);
    else if (!Array.isArray(value)) this.#inspect(value as Node, outer, scope);
    const ctes = 'withClause' in value ? this.#enter(value.withClause as WithClause, outer, scope) : outer;
    for (const [field, child] of Object.entries(value)) {
      demand(field !== 'intoClause' && (!/^[A-Z].*Stmt$/.test(field) || QUERIES.includes(field)), `it holds ${field}`);
      // FOR UPDATE OF names items of FROM, not tables.
      if (typeof child === 'object' && field !== 'withClause' && field !== 'lockedRels')
        this.#pending.push([child, ctes, scope]);
    }
  }

  #enter(clause: WithClause, outer: Ctes | undefined, scope: Scope): Ctes {
    const ctes = ctesOf(clause, outer);
    ctes.list.forEach((cte, index) => {
      this.#pending.push([cte, clause.recursive ? ctes : { ...ctes, visible: index }, scope]);
    });
    return ctes;
  }

  #inspect(node: Node, ctes: Ctes | undefined, scope: Scope): void {
    this.#locks.note(node);
    if ('fromClause' in node) recogniseRepeats(node as SelectStmt, scope, this.#evidence);
    // A role's condition sees the whole row, and has a scope of its own.
    if ('ResTarget' in node && scope.rules.hidesTenantColumn && hasTenantId(scope) && scope === this.#scope) {
      verifyStar(node.ResTarget.val, scope);
    }
    if ('A_Const' in node) this.#unseenHoles.delete(node.A_Const.location ?? 0);
    else if ('FuncCall' in node) this.#checkName(node.FuncCall.funcname);
    else if ('TypeCast' in node) this.#checkName(node.TypeCast.typeName?.names);
    else if ('InsertStmt' in node) this.#checkWrite(node.InsertStmt, 'insert', verifyInsert, ctes);
    else if ('UpdateStmt' in node) this.#checkWrite(node.UpdateStmt, 'update', verifyUpdate, ctes);
    else if ('DeleteStmt' in node) this.#checkWrite(node.DeleteStmt, 'delete', verifyDelete, ctes);
    else if ('MergeStmt' in node) this.#checkWrite(node.MergeStmt, 'merge', verifyMerge, ctes);
    else if ('TruncateStmt' in node) verifyTruncate(node.TruncateStmt, this.#scope);
    else if ('JoinExpr' in node && node.JoinExpr.jointype === 'JOIN_INNER') {
      const { larg, quals } = node.JoinExpr;
      const table = unwrap(unwrap(larg, 'RangeTableSample')?.relation ?? larg, 'RangeVar');
      // Before the condition is visited, so that the guards in it are known.
      if (table) this.#checkRead(table, ctes, scope, quals);
    }
  }

  #checkName(name: readonly Node[] | undefined): void {
    const schema = stringsOf(name).at(-2);
    const isForeign = schema?.startsWith(this.#scope.rules.schemaPrefix) && schema !== ownSchemaOf(this.#scope);
    demand(!isForeign || schema === 'pg_catalog', "it names another tenant's schema");
  }

  /** `condition` is that of the inner join which the table is the left side of. */
  #checkRead(table: RangeVar, ctes: Ctes | undefined, scope: Scope, condition?: Node): void {
    if (this.#checked.has(table) || this.#evidence.parents.has(table)) return;
    this.#checked.add(table);
    if (table.schemaname === undefined && cteNamed(table.relname, ctes)) return;
    if (ownRoleOf(scope) && isLeftToRole(table, scope)) return;
    if (table.schemaname === 'pg_catalog' || table.schemaname === 'information_schema') {
      verifySystemRead(table, condition, this.#scope);
      return;
    }
    const view = this.#isStored ? relationNamed(table, this.#scope) : undefined;
    if (view?.definition && view.kind === 'view' && !hasWrittenRule(view, this.#scope)) {
      this.#pending.push([this.#addTree(required(parse(new Source(view.definition))[0]?.stmt)), undefined, scope]);
      return;
    }
    const sightCheck = verifyRead(table, condition, this.#locks, scope, this.#evidence);
    if (sightCheck) this.#sightChecks.push(sightCheck);
  }

  #checkWrite(
    write: Write,
    kind: Action | 'merge',
    verify: (write: Write, forms: Forms) => void,
    outer: Ctes | undefined,
  ): void {
    const scope = this.#scope;
    const evidence = this.#evidence;
    const table = required(write.relation);
    this.#checked.add(table);
    if (ownRoleOf(scope) && isLeftToRole(table, scope)) return;
    const needed = targetRequirement(table, kind !== 'insert', scope);
    demand(needed !== 'global', `"${table.relname}" is not writable`);
    const relation = tableWritten(table, scope);
    if (relation && relation !== relationNamed(table, scope)) {
      const { where, hide } = grantOf(relation, actionsOf(write, kind), scope);
      demand(where === undefined && hide.length === 0, `a write to "${table.relname}" would go round the role`);
    } else if (relation) {
      const ctes = write.withClause ? ctesOf(write.withClause, outer) : outer;
      const narrowed = new NarrowedWrite(write, kind, relation, needed, scope, evidence);
      narrowed.verify((name) => cteNamed(name, ctes));
      if (scope.role !== undefined) this.#sightChecks.push((sight) => narrowed.verifySight(sight));
    }
    if (typeof needed !== 'string') verify(write, new Forms(needed, evidence));
  }
}
