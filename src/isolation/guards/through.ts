import type { ForeignKey, Relation } from '../../catalog/catalog.js';
import { displayName } from '../names/schemas.js';
import { type Scope, schemasAround } from '../scope.js';
import { descendantsOf, parentsOf, ruleFor } from './table-rules.js';

export interface Step {
  readonly child: Relation;
  readonly key: ForeignKey;
  readonly parent: Relation;
}

/** The foreign keys that lead from a table to one with a tenant column. */
export interface Chain {
  readonly steps: readonly Step[];
  readonly root: Relation;
  readonly column: string;
}

export function chainOf(relation: Relation, scope: Scope): Chain | { readonly problem: string } {
  const steps: Step[] = [];
  for (let child = relation; ; ) {
    const name = displayName(child);
    const rule = ruleFor(child, scope);
    if (rule?.kind === 'column') return { steps, root: child, column: rule.column };
    if (rule?.kind !== 'through') return { problem: `It leads to table "${name}", whose rows belong to no tenant.` };
    if (steps.some((step) => step.child === child)) return { problem: `It leads in a circle through table "${name}".` };

    const [step, ...others] = stepsFrom(child, rule.columns, scope);
    const columns = rule.columns.join(', ');
    if (!step) return { problem: `Table "${name}" has no foreign key on (${columns}).` };
    if (others.some(({ parent }) => parent !== step.parent)) {
      return { problem: `Table "${name}" has foreign keys on (${columns}) to more than one table.` };
    }
    steps.push(step);
    child = step.parent;
  }
}

/** A table that has no such key of its own follows its parents'. */
function stepsFrom(child: Relation, columns: readonly string[], scope: Scope): Step[] {
  const catalog = schemasAround(child, scope);
  const steps = child.foreignKeys.flatMap((key) => {
    const parent = catalog.schemas.get(key.target.schema)?.relations.get(key.target.name);
    const isOnColumns = key.columns.length === columns.length && key.columns.every((name) => columns.includes(name));
    return parent && isOnColumns ? [{ child, key, parent }] : [];
  });
  if (steps.length === 0) {
    return parentsOf(child, catalog).flatMap((above) =>
      stepsFrom(above, columns, scope).map((step) => ({ ...step, child })),
    );
  }
  // Postgres repeats a key to a partitioned table for each partition.
  return steps.filter(({ parent }) => !steps.some((other) => descendantsOf(other.parent, catalog).has(parent)));
}
