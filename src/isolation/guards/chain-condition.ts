import type { Relation } from '../../catalog/catalog.js';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';
import type { Scope } from '../scope.js';
import type { Step } from './through.js';

/**
 * SQL, for use outside a plan, that is true if `row` leads along `steps` to a row that meets `condition`.
 * With no steps, that is the row itself.
 */
export function chainCondition(
  row: string,
  [step, ...rest]: readonly Step[],
  condition: (root: string) => string,
  scope: Scope,
): string {
  if (!step) return condition(row);
  const { key, parent } = step;
  const alias = `partywall_parent_${rest.length}`;
  const links = key.targetColumns.map((target, index) => {
    const column = quoteIdentifier(key.columns[index] ?? '');
    return `${alias}.${quoteIdentifier(target)} ${equalsFor(parent, target, scope)} ${row}.${column}`;
  });
  // A foreign key does not reach the tables that inherit from its target, and they may repeat its keys.
  const source = `${parent.kind === 'table' ? 'ONLY ' : ''}${quoteQualified(parent)}`;
  const tests = [...links, chainCondition(alias, rest, condition, scope)];
  return `EXISTS (SELECT FROM ${source} ${alias} WHERE ${tests.join(' AND ')})`;
}

/** An extension's type, such as citext, brings its own equality. */
function equalsFor({ columns }: Relation, name: string, { catalog }: Scope): string {
  const base = columns.find((column) => column.name === name)?.baseType;
  const schema = base && catalog.schemas.get(base.schema);
  const oid = base && schema?.types.get(base.name)?.oid;
  const own = schema?.operators.get('=')?.find(({ left, right }) => left === oid && right === oid);
  return `OPERATOR(${quoteIdentifier(own?.schema ?? 'pg_catalog')}.=)`;
}
