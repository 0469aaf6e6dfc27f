import type { QualifiedName, Relation } from '../../catalog/catalog.js';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';
import { Source } from '../../sql/source.js';
import { commaSeparated, Splicer, sql } from '../../sql/splicer.js';
import { spanOf } from '../../sql/tokens.js';
import { rowOf } from '../guards/row.js';
import { tenantHole } from '../guards/tenant-column.js';
import { displayName } from '../names/schemas.js';
import type { Place } from '../query/place.js';
import { unsupported } from '../refused.js';
import { rowCheck, unseenItem } from '../writes/new-rows.js';
import type { Protection } from '../writes/protection.js';
import { columnList } from './copied-table.js';

export const STAGING_PREFIX = 'partywall_copy_';
const ORDINAL = 'partywall_row_number';

/**
 * Postgres refuses COPY into a table with row security, COPY's WHERE can hold no subquery, and Citus takes no WHERE at
 * all. So the rows go to a temporary table, which this names, and from there by an INSERT that is checked.
 */
export function stage(
  relation: Relation,
  copied: readonly string[],
  protection: Protection,
  place: Place,
): QualifiedName {
  const { draft } = place;
  if (relation.rewritesWrites) {
    unsupported(`COPY into table "${displayName(relation)}" is not supported by the proxy`, {
      detail: 'The rows would go in by an INSERT, which fires rules that COPY does not.',
    });
  }
  const staging = { schema: 'pg_temp', name: STAGING_PREFIX + relation.oid };
  const [from, to] = [quoteQualified(staging), quoteQualified(relation)];
  // The client's WHERE may test the default of a column that it does not send.
  const kept = relation.columns
    .filter(
      ({ name, generated }) =>
        copied.includes(name) ||
        (generated === 'no' && !protection.hidden.includes(name) && draft.reach.mentioned.has(name)),
    )
    .map(({ name }) => name);
  // A trigger on the real table may yet fill in a NULL.
  const changes = relation.columns.map(({ name }) =>
    kept.includes(name) ? `ALTER ${quoteIdentifier(name)} DROP NOT NULL` : `DROP ${quoteIdentifier(name)}`,
  );
  draft.before.push(
    `CREATE TEMPORARY TABLE ${from} (LIKE ${to} INCLUDING DEFAULTS) ON COMMIT DROP`,
    `ALTER TABLE ${from} ${changes.join(', ')}, ADD ${ORDINAL} pg_catalog.int8 GENERATED ALWAYS AS IDENTITY (CACHE 1000)`,
  );
  const into = `INTO ${to} (${columnList(kept)}) OVERRIDING SYSTEM VALUE`;
  const source = `FROM ${from} ORDER BY ${ORDINAL}`;
  const returned = unseenItem(rowCheck(relation, protection, rowOf({}, relation), place), relation, draft.scope);
  if (returned) {
    const { tenant } = protection;
    const values = kept.map((name) =>
      name === tenant?.column.name ? tenantHole(tenant, draft) : quoteIdentifier(name),
    );
    const insert = sql`INSERT ${into} SELECT ${commaSeparated(values)} ${source} RETURNING ${returned}`;
    // Inside WITH, it sends no rows.
    const step = new Splicer(new Source('SELECT'));
    step.prepend(spanOf(0), sql`WITH checked AS (${insert}) `);
    draft.after.push(step);
  } else draft.after.push(`INSERT ${into} SELECT ${columnList(kept)} ${source}`);
  draft.after.push(`DROP TABLE ${from}`);
  return staging;
}
