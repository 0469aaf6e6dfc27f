import { formatNamePart } from '../sql/name-string.js';
import { SqlError } from '../wire/sql-error.js';

/** Splits a search_path value into names, as Postgres does. */
export function parseSearchPath(value: string): string[] {
  if (value.trim() === '') return [];
  const names: string[] = [];
  const item = /\s*(?:"((?:[^"]|"")*)"|([^\s,"][^\s,]*))\s*(,|$)/y;
  for (let more = true; more; ) {
    const [, quoted, bare, separator] = item.exec(value) ?? [];
    const name = quoted?.replaceAll('""', '"') ?? bare?.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
    if (name === undefined) {
      throw new SqlError('22023', `invalid value for parameter "search_path": "${value}"`, {
        detail: 'List syntax is invalid.',
      });
    }
    names.push(name);
    more = separator === ',';
  }
  return names;
}

export const formatSearchPath = (names: readonly string[]): string => names.map(formatNamePart).join(', ');

/** Whether a name on a client's path can be a schema of shared tables. */
const isSharedSchema = (name: string, schemaPrefix: string): boolean =>
  !['', '$user', 'partywall'].includes(name) && !name.startsWith('pg_') && !name.startsWith(schemaPrefix);

/** What is kept of a client's path, to go behind its tenant's own schema. */
export function sharedPart(
  names: readonly string[],
  schemaPrefix: string,
  hasRole: boolean,
  hasSchema: boolean,
): string[] {
  // Under its own role a client may place pg_temp. Left out, it comes first, even before a tenant's own schema.
  const placesTemporary = (index: number) => hasRole && (index > 0 || !hasSchema);
  return names.filter((name, index) =>
    name === 'pg_temp' ? placesTemporary(index) : isSharedSchema(name, schemaPrefix),
  );
}
