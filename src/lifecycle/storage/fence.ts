import type pg from 'pg';
import { canonicalId } from '../../config/tenant-identity.js';
import { quoteIdentifier, quoteLiteral, quoteQualified } from '../../sql/quote.js';
import { lockPatiently } from '../connections.js';
import type { TenantTable } from '../rows/shared-tables.js';
import { deleteMarker, MARKERS, type Marker, readMarkers } from './markers.js';

const guard = ({ token }: Marker, event: 'insert' | 'change') => `partywall_fence_${token}_${event}`;

/**
 * Locking a shared table would stop every tenant. Instead, triggers make this tenant's writes lock the marker's row:
 * they wait while a move has sealed it without committing, fail once it commits, and go on if it dies.
 * Making the triggers waits out the writes that are under way.
 */
export async function fenceSharedRows(client: pg.Client, marker: Marker, tables: readonly TenantTable[]) {
  if (marker.id === null) return;
  const [id, token] = [quoteLiteral(marker.id), quoteLiteral(marker.token)];
  const wait = `
    IF (SELECT sealed FROM ${MARKERS} WHERE token = ${token} FOR SHARE) THEN
      RAISE 'the tenant is being moved to another database, or has been' USING ERRCODE = '55000',
        HINT = 'Try again. If a move was interrupted, run it again.';
    END IF;
    RETURN NULL;`;
  // A trigger's WHEN cannot hold a subquery, so the function follows a chain: the one that its argument numbers.
  const skipOthers = tables.map(({ steps, owns }, index) =>
    steps.length === 0
      ? ''
      : `IF TG_ARGV[0] = '${index}' THEN
           IF NOT (${owns('old', id)} OR ${owns('new', id)}) THEN RETURN NULL; END IF;
         END IF;`,
  );
  const [insert, change] = [guard(marker, 'insert'), guard(marker, 'change')];
  for (const [name, body] of Object.entries({ [insert]: wait, [change]: skipOthers.join('') + wait })) {
    await client.query(`CREATE FUNCTION partywall.${name}() RETURNS trigger LANGUAGE plpgsql
      SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS ${quoteLiteral(`BEGIN ${body} END`)};
      REVOKE ALL ON FUNCTION partywall.${name}() FROM PUBLIC`);
  }
  for (const [index, { relation, steps, owns }] of tables.entries()) {
    const trigger = (name: string, events: string, row?: string) =>
      `CREATE TRIGGER ${name} AFTER ${events} ON ${quoteQualified(relation)}
       FOR EACH ROW ${row ? `WHEN (${owns(row, id)})` : ''} EXECUTE FUNCTION partywall.${name}('${index}')`;
    // A `through` table needs no lasting guard: once the parents are gone, its foreign key stops an insert.
    const triggers =
      steps.length > 0
        ? [trigger(change, 'INSERT OR UPDATE OR DELETE')]
        : [trigger(insert, 'INSERT', 'new'), trigger(change, 'UPDATE OR DELETE', 'old')];
    await client.query('BEGIN');
    await lockPatiently(client, triggers);
    await client.query('COMMIT');
  }
}

/** In a transaction. With the rows gone, only an insert can still land here. */
export const dropChangeGuard = (client: pg.Client, marker: Marker): Promise<void> =>
  lockPatiently(client, [`DROP FUNCTION IF EXISTS partywall.${quoteIdentifier(guard(marker, 'change'))} CASCADE`]);

/** In a transaction. */
export async function liftFence(client: pg.Client, marker: Marker): Promise<void> {
  await dropChangeGuard(client, marker);
  await lockPatiently(client, [
    `DROP FUNCTION IF EXISTS partywall.${quoteIdentifier(guard(marker, 'insert'))} CASCADE`,
  ]);
  await deleteMarker(client, marker);
}

export const sameId = (a: string | null | undefined, b: string | null | undefined): boolean =>
  typeof a === 'string' && typeof b === 'string' && canonicalId(a) === canonicalId(b);

/** In a transaction. Lets rows with this id into a database that a tenant with this id once left. */
export async function liftFences(client: pg.Client, id: string | undefined): Promise<void> {
  for (const marker of await readMarkers(client)) {
    if (marker.side === 'fence' && sameId(marker.id, id)) await liftFence(client, marker);
  }
}
