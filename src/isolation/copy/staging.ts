import type { QualifiedName, Relation } from '../../catalog/catalog.js';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';
import type { Draft } from '../draft.js';
import { displayName } from '../names/schemas.js';
import { unsupported } from '../refused.js';
import { columnList } from './copied-table.js';

const ORDINAL = 'partywall_row_number';

/**
 * Postgres refuses COPY into a table with row security. So the rows go to a temporary table, which this names, and
 * from there by an INSERT that the policy checks.
 */
export function stage(relation: Relation, copied: readonly string[], draft: Draft): QualifiedName {
  if (relation.rewritesWrites) {
    unsupported(`COPY into table "${displayName(relation)}" is not supported under \`hardened\``, {
      detail: 'The rows would go in by an INSERT, which fires rules that COPY does not.',
    });
  }
  const staging = { schema: 'pg_temp', name: `partywall_copy_${relation.oid}` };
  const [from, to] = [quoteQualified(staging), quoteQualified(relation)];
  // The client's WHERE may test the default of a column that it does not send.
  const kept = relation.columns
    .filter(({ name, generated }) => copied.includes(name) || (generated === 'no' && draft.reach.mentioned.has(name)))
    .map(({ name }) => name);
  // A trigger on the real table may yet fill in a NULL.
  const changes = relation.columns.map(({ name }) =>
    kept.includes(name) ? `ALTER ${quoteIdentifier(name)} DROP NOT NULL` : `DROP ${quoteIdentifier(name)}`,
  );
  draft.before.push(
    `CREATE TEMPORARY TABLE ${from} (LIKE ${to} INCLUDING DEFAULTS) ON COMMIT DROP`,
    `ALTER TABLE ${from} ${changes.join(', ')}, ADD ${ORDINAL} pg_catalog.int8 GENERATED ALWAYS AS IDENTITY (CACHE 1000)`,
  );
  const columns = columnList(kept);
  draft.after.push(
    `INSERT INTO ${to} (${columns}) OVERRIDING SYSTEM VALUE SELECT ${columns} FROM ${from} ORDER BY ${ORDINAL}`,
    `DROP TABLE ${from}`,
  );
  return staging;
}
