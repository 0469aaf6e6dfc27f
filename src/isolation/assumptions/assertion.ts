import type { Column, Relation } from '../../catalog/catalog.js';
import { regclassInput } from '../../sql/name-string.js';
import { quoteIdentifier, quoteLiteral, quoteQualified } from '../../sql/quote.js';
import { intervalFields, typeByOid } from '../names/types.js';
import type { Scope } from '../scope.js';
import type { Reliance } from './relied-on.js';

/** Two expressions that Postgres resolves to the same tree only while an assumption holds. */
type Pair = readonly [string, string];

/**
 * A statement that Postgres can parse only while these assumptions hold. It is never run.
 *
 * With DISTINCT, ORDER BY must repeat an output expression, which Postgres judges after it has resolved names and
 * types. It has locked the table by then, so the answer stands until the transaction ends. Once the statement is
 * prepared, Postgres parses it again whenever one of its tables has changed, and otherwise only takes the locks.
 */
export function assertionOf(reliances: readonly Reliance[], scope: Scope): string | undefined {
  if (reliances.length === 0) return undefined;
  const queries = reliances.flatMap((reliance) => [...lockAhead(reliance), comparison(reliance, scope)]);
  return `WITH ${queries.map((query, index) => `assumed${index} AS (${query})`).join(', ')} SELECT`;
}

/** Takes the lock that the statement will. Raising a weaker one later could deadlock with a migration. */
function lockAhead({ relation, lock }: Reliance): string[] {
  if (relation.kind !== 'table' && relation.kind !== 'partitioned') return [];
  if (lock === 'rows') return [`SELECT FROM ${quoteQualified(relation)} FOR KEY SHARE`];
  // Postgres allows no rules on a write inside WITH.
  return lock === 'write' && !relation.rewritesWrites ? [`DELETE FROM ${quoteQualified(relation)} WHERE false`] : [];
}

function comparison({ relation, columns, isWhole, indexes }: Reliance, scope: Scope): string {
  const pairs: Pair[] = [
    ...[relation, ...indexes].map(
      ({ name, oid }): Pair => [regclass(regclassInput({ schema: relation.schema, name })), regclass(String(oid))],
    ),
    ...columns.map((column) => sameType(column, relation, scope)),
  ];
  // Before Postgres 16, a rule can turn a table into a view under the same oid. A view has no system columns.
  if (relation.kind === 'table') pairs.push(['t.tableoid', 't.tableoid']);
  if (isWhole) pairs.push(['ROW(t.*)', `ROW(${columns.map(reference).join(', ')})`]);
  const side = (index: 0 | 1) => `ROW(${pairs.map((pair) => pair[index]).join(', ')}) IS NULL`;
  return `SELECT DISTINCT ${side(0)} FROM ${quoteQualified(relation)} t ORDER BY ${side(1)}`;
}

const INTERVAL = 1186;
const reference = ({ name }: Column) => `t.${quoteIdentifier(name)}`;
const regclass = (text: string) => `${quoteLiteral(text)}::pg_catalog.regclass`;

/** A cast to a value's own type leaves no trace in the tree. COALESCE drops a length, which the cast would not keep. */
function sameType(column: Column, { schema }: Relation, scope: Scope): Pair {
  const value = reference(column);
  // Its fields decide how a string is read, so they count as part of its type.
  if (column.type === INTERVAL) return [value, `${value}::pg_catalog."interval"${intervalFields(column)}`];
  const declared = typeByOid(column.type, scope);
  const isDomain = declared?.kind === 'domain';
  const type = isDomain ? declared : column.baseType;
  // Naming a type takes USAGE on its schema, which using the column does not.
  if (type.schema !== 'pg_catalog' && type.schema !== schema && !scope.rules.sharedSchemas.includes(type.schema))
    return [value, value];
  const plain = isDomain ? value : `COALESCE(${value}, NULL)`;
  return [plain, `${plain}::${quoteQualified(type)}`];
}
