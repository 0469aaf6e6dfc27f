import type { Relation } from '../../catalog/catalog.js';
import type { TableRule } from '../../config/config.js';
import { isGlobalExtensionTable } from '../lists/extensions.js';
import { displayName, isSystemSchema } from '../names/schemas.js';
import { isOutsideRules, ruledSchemaOf, type Schemas, type Scope, schemasAround } from '../scope.js';

const STRICTEST_FIRST: readonly TableRule['kind'][] = ['hidden', 'column', 'through', 'global'];

/** Whether both show a tenant the same rows. */
export function sameRule(a: TableRule | undefined, b: TableRule | undefined): boolean {
  if (a?.kind === 'column' && b?.kind === 'column') return a.column === b.column && !a.shared === !b.shared;
  if (a?.kind === 'through' && b?.kind === 'through') return a.columns.join('\0') === b.columns.join('\0');
  return a?.kind === b?.kind;
}

const writtenRule = (relation: Relation, scope: Scope): TableRule | undefined =>
  scope.rules.tables.get(displayName({ schema: ruledSchemaOf(relation, scope), name: relation.name })) ??
  scope.rules.tables.get(relation.name);

/** Whether it is a view that is guarded through its definition. A shared one with a written rule is like a table. */
export const isExpanded = (relation: Relation, scope: Scope): boolean =>
  relation.kind === 'view' &&
  !isSystemSchema(relation.schema) &&
  (isOutsideRules(relation, scope) || !writtenRule(relation, scope));

/** A shared table's rule: the one written for it, else its parents', else the tenant column if it has one. */
export function ruleFor(relation: Relation, scope: Scope): TableRule | undefined {
  const { tenantColumn } = scope.rules;
  const written = writtenRule(relation, scope);
  if (written) return written;
  if (isGlobalExtensionTable(relation)) return { kind: 'global' };

  const hasTenantColumn = ({ columns }: Relation) => columns.some(({ name }) => name === tenantColumn);
  const inherited = parentsOf(relation, schemasAround(relation, scope)).flatMap((parent) => {
    const rule = ruleFor(parent, scope);
    // A child that adds the tenant column holds tenants' rows, whatever its parent holds.
    const outgrown = rule?.kind === 'global' && hasTenantColumn(relation) && !hasTenantColumn(parent);
    return rule && !outgrown ? [rule] : [];
  });
  for (const kind of STRICTEST_FIRST) {
    const [rule, ...others] = inherited.filter((candidate) => candidate.kind === kind);
    if (rule) return others.every((other) => sameRule(other, rule)) ? rule : undefined;
  }
  return hasTenantColumn(relation) ? { kind: 'column', column: tenantColumn } : undefined;
}

export const parentsOf = ({ parents }: Relation, catalog: Schemas): Relation[] =>
  parents.flatMap(({ schema, name }) => catalog.schemas.get(schema)?.relations.get(name) ?? []);

const childIndexes = new WeakMap<Schemas, Map<Relation, Relation[]>>();

/** Its partitions and children, at any depth. */
export function descendantsOf(relation: Relation, catalog: Schemas): Set<Relation> {
  const children = childIndexes.get(catalog) ?? indexChildren(catalog);
  const found = new Set(children.get(relation));
  for (const child of found) for (const grandchild of children.get(child) ?? []) found.add(grandchild);
  return found;
}

function indexChildren(catalog: Schemas): Map<Relation, Relation[]> {
  const children = new Map<Relation, Relation[]>();
  for (const { relations } of catalog.schemas.values()) {
    for (const child of relations.values()) {
      for (const parent of parentsOf(child, catalog)) {
        if (!children.get(parent)?.push(child)) children.set(parent, [child]);
      }
    }
  }
  childIndexes.set(catalog, children);
  return children;
}
