import type { ClientBase } from 'pg';
import { RESERVED_NAMES } from '../../config/tenant-identity.js';
import { identifier } from '../../config/values.js';
import { readOnly } from '../inspection.js';
import { counted } from '../wording.js';
import type { Guess } from './guess.js';

export interface SchemaGuesses {
  readonly prefix: Guess<string>;
  readonly tenantSchemas: readonly string[];
  readonly shared: readonly Guess<string>[];
}

interface SchemaRow {
  readonly name: string;
  readonly tables: string[];
  readonly extensions: string[];
}

const DEFAULT_PREFIX = 'tenant_';

const SCHEMAS = `
  SELECT nspname::text AS name, coalesce(t.names, '{}') AS tables,
    ARRAY(SELECT extname::text FROM pg_extension WHERE extnamespace = n.oid ORDER BY 1) AS extensions
  FROM pg_namespace n
  LEFT JOIN (SELECT relnamespace, array_agg(relname::text) AS names FROM pg_class
             WHERE relkind IN ('r', 'p') AND NOT relispartition GROUP BY 1) t ON t.relnamespace = n.oid
  WHERE NOT starts_with(nspname, 'pg_') AND nspname NOT IN ('information_schema', 'partywall') ORDER BY nspname`;

export async function guessSchemas(client: ClientBase): Promise<SchemaGuesses> {
  const schemas = await readOnly<SchemaRow>(client, 60_000, SCHEMAS);
  const { rows } = await client.query<{ name: string }>(
    'SELECT pg_catalog.unnest(pg_catalog.current_schemas(false))::pg_catalog.text AS name',
  );
  const prefix = guessPrefix(schemas);
  const isTenants = (name: string) => name.startsWith(prefix.value);

  const shared = new Map(rows.map(({ name }) => [name, "on the database role's search_path"]));
  for (const { name, extensions } of schemas) {
    if (extensions.length > 0 && !shared.has(name)) shared.set(name, `holds ${extensions.join(', ')}`);
  }
  const names = new Set(schemas.map(({ name }) => name));
  return {
    prefix,
    tenantSchemas: [...names].filter(isTenants),
    shared: [...shared]
      .filter(([name]) => names.has(name) && !isTenants(name) && identifier.safeParse(name).success)
      .map(([value, why]) => ({ value, why })),
  };
}

function guessPrefix(schemas: readonly SchemaRow[]): Guess<string> {
  const groups = new Map<string, SchemaRow[]>();
  for (const schema of schemas) {
    const prefix = /^\p{L}+(?:[_-](?=.)|(?=\d))/u.exec(schema.name)?.[0];
    if (!prefix || [...RESERVED_NAMES, 'pg_'].some((name) => name.startsWith(prefix))) continue;
    if (!groups.get(prefix)?.push(schema)) groups.set(prefix, [schema]);
  }
  const [best] = [...groups]
    .filter(([prefix, group]) => prefix === DEFAULT_PREFIX || areAlike(group))
    .sort(([, a], [, b]) => b.length - a.length);
  return best
    ? { value: best[0], why: `Guessed from ${counted(best[1].length, 'schema')} named this way.` }
    : { value: DEFAULT_PREFIX, why: 'The default: no schemas with one prefix hold the same tables.' };
}

/** Most of their tables have a namesake in another of them. */
function areAlike(group: readonly SchemaRow[]): boolean {
  const all = group.flatMap(({ tables }) => tables);
  const counts = new Map<string, number>();
  for (const name of all) counts.set(name, (counts.get(name) ?? 0) + 1);
  return all.filter((name) => counts.get(name) !== 1).length > all.length / 2;
}
