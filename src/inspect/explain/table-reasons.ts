import type { Node, RangeVar } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import {
  chainOf,
  displayName,
  findRelation,
  isSystemSchema,
  ownSchemaOf,
  ownsDatabase,
  type Plan,
  parentsOf,
  ruleFor,
  type Scope,
  sameRule,
  tenantSchema,
} from '../../isolation/index.js';
import { stringsOf, unwrapAll } from '../../sql/ast.js';
import type { Reason } from './reasons.js';
import { roleReasons } from './role-reasons.js';
import type { FindNodes } from './tree.js';

export function* tableReasons({ tables }: Plan, sent: FindNodes, scope: Scope): Iterable<Reason> {
  const stillNamed = new Set(sent('RangeVar').map(({ schemaname, relname }) => `${schemaname}.${relname}`));
  for (const subject of tables) {
    const relation = relationNamed(subject, scope);
    if (!relation || relation.schema === ownSchemaOf(scope)) {
      const home = relation ? "the tenant's own schema" : "this client's temporary schema";
      yield { kind: 'table', subject, text: `not filtered: it is in ${home}` };
    } else if (isSystemSchema(relation.schema)) {
      yield { kind: 'table', subject, text: "a system catalog: other tenants' objects are left out" };
    } else if (ownsDatabase(scope)) {
      yield { kind: 'table', subject, text: "not filtered: it is in the tenant's own database" };
    } else if (relation.kind === 'view' && !stillNamed.has(subject)) {
      yield { kind: 'view', subject, text: 'a view: expanded, so that each table inside it gets its own rule' };
    } else if (relation.kind !== 'sequence') {
      yield { kind: 'table', subject, text: `${describeRule(relation, scope)}: ${originOf(relation, scope)}` };
    }
    if (relation) yield* roleReasons(relation, scope);
  }
}

function describeRule(relation: Relation, scope: Scope): string {
  const rule = ruleFor(relation, scope);
  if (rule?.kind !== 'column' && rule?.kind !== 'through') {
    const writers = rule?.kind === 'global' && rule.writers ? `, and written only by ${rule.writers.join(', ')}` : '';
    return `global, so not filtered${writers}`;
  }
  if (scope.crossTenant) return 'not filtered, since the login is `cross_tenant`';
  if (rule.kind === 'column') {
    return `filtered by ${rule.column}${rule.shared ? ', and rows where that is NULL are read too' : ''}`;
  }
  const chain = chainOf(relation, scope);
  if ('problem' in chain) return chain.problem;
  const steps = chain.steps.map(({ key, parent }) => `${key.columns.join(', ')} to ${displayName(parent)}`);
  return `filtered through ${steps.join(', then ')}, by its ${chain.column}`;
}

/** Either part of `schema.name` may hold a dot. */
function relationNamed(subject: string, scope: Scope): Relation | undefined {
  const ownSchema = tenantSchema(scope);
  return [...(ownSchema ? [ownSchema] : []), ...scope.catalog.schemas.values()]
    .filter(({ name }) => subject.startsWith(`${name}.`))
    .map(({ name, relations }) => relations.get(subject.slice(name.length + 1)))
    .find(Boolean);
}

function originOf(relation: Relation, scope: Scope): string {
  const key = [displayName(relation), relation.name].find((name) => scope.rules.tables.has(name));
  if (key !== undefined) return `the rule for ${key} under \`tables\``;
  const rule = ruleFor(relation, scope);
  const parent = parentsOf(relation, scope.catalog).find((candidate) => sameRule(ruleFor(candidate, scope), rule));
  if (parent) return `inherited from ${displayName(parent)}`;
  return rule?.kind === 'column' ? 'it has the `tenant_column`' : 'it belongs to an extension';
}

interface Write {
  readonly table: RangeVar | undefined;
  /** Undefined when the values go by position. */
  readonly columns: readonly (string | undefined)[] | undefined;
  readonly addsRows: boolean;
}

const targets = (list: Node[] | undefined) => list && unwrapAll(list, 'ResTarget').map(({ name }) => name);

function writesOf(nodes: FindNodes): Write[] {
  return [
    ...nodes('InsertStmt').flatMap(({ relation: table, cols, selectStmt, onConflictClause }) => [
      { table, columns: selectStmt ? targets(cols) : [], addsRows: true },
      { table, columns: targets(onConflictClause?.targetList) ?? [], addsRows: false },
    ]),
    ...nodes('UpdateStmt').map(({ relation: table, targetList }) => ({
      table,
      columns: targets(targetList),
      addsRows: false,
    })),
    ...nodes('CopyStmt')
      .filter(({ is_from }) => is_from)
      .map(({ relation: table, attlist }) => ({ table, columns: attlist && stringsOf(attlist), addsRows: true })),
    ...nodes('MergeStmt').flatMap(({ relation: table, mergeWhenClauses }) =>
      unwrapAll(mergeWhenClauses, 'MergeWhenClause').map(({ commandType, targetList, values }) => ({
        table,
        columns: targets(targetList) ?? (values ? undefined : []),
        addsRows: commandType === 'CMD_INSERT',
      })),
    ),
  ];
}

export function* columnReasons({ checks }: Plan, written: FindNodes, scope: Scope): Iterable<Reason> {
  for (const { table, columns, addsRows } of writesOf(written)) {
    const relation = findRelation(
      { schema: table?.schemaname, name: table?.relname ?? '', position: undefined },
      scope,
    );
    const rule =
      relation && !ownsDatabase(scope) && scope.catalog.schemas.has(relation.schema)
        ? ruleFor(relation, scope)
        : undefined;
    if (relation && rule?.kind === 'through' && (addsRows || rule.columns.some((name) => columns?.includes(name)))) {
      const subject = `${displayName(relation)}.${rule.columns.join(', ')}`;
      yield { kind: 'column', subject, text: "checked to point at a row of the tenant's" };
    }
    if (!relation || rule?.kind !== 'column') continue;
    const subject = `${displayName(relation)}.${rule.column}`;
    if (!columns) yield { kind: 'column', subject, text: "checked against the tenant's id if given, else filled in" };
    else if (columns.includes(rule.column)) yield { kind: 'column', subject, text: "checked against the tenant's id" };
    else if (addsRows) yield { kind: 'column', subject, text: "filled in with the tenant's id" };
  }
  for (const { operand, table, column } of checks) {
    if (operand.kind !== 'parameter') continue;
    yield { kind: 'column', subject: `${table}.${column}`, text: `$${operand.number} is checked when it is bound` };
  }
}
