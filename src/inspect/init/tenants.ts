import type { ClientBase } from 'pg';
import type { Relation } from '../../catalog/catalog.js';
import { canonicalId, tenantNameProblem } from '../../config/tenant-identity.js';
import { text } from '../../config/values.js';
import { displayName } from '../../isolation/index.js';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';
import { readOnly, serverError } from '../inspection.js';
import { type TenantsTable, wordsOf } from '../tenants-table.js';
import { abridged } from '../wording.js';
import { type Guess, READ_TIMEOUT_MS } from './guess.js';
import type { SchemaGuesses } from './schemas.js';

export interface FoundTenant {
  readonly id?: string;
  readonly isolation?: 'schema';
}

interface Found {
  readonly id: string;
  readonly label: string | null;
}

/** Of each kind. A config is for reading, and each tenant brings a login. */
const MAX_TENANTS = 100;
const MAX_TABLES_READ = 10;
const LABEL_COLUMNS = ['slug', 'subdomain', 'handle', 'name', 'title'];

export async function guessTenants(
  client: ClientBase,
  sources: readonly Pick<TenantsTable, 'relation' | 'column'>[],
  { prefix, tenantSchemas }: SchemaGuesses,
): Promise<Guess<Map<string, FoundTenant>>> {
  const tenants = new Map<string, FoundTenant>();
  const isFree = (name: string) =>
    text.safeParse(name).success && !tenantNameProblem(name, prefix.value) && !tenants.has(name);
  const leftOut: string[] = [];
  const notes: string[] = [];

  for (const schema of tenantSchemas.slice(0, MAX_TENANTS)) {
    const name = schema.slice(prefix.value.length);
    if (isFree(name) && !name.includes('${')) tenants.set(name, { isolation: 'schema' });
    else leftOut.push(schema);
  }
  if (tenantSchemas.length > 0) notes.push(`Found as schemas named ${prefix.value}NAME.`);

  const found = await readIds(client, sources.slice(0, MAX_TABLES_READ), notes);
  const taken = new Set<string>();
  for (const { id, label } of found.slice(0, MAX_TENANTS)) {
    if (!text.safeParse(id).success || id.includes('${') || taken.has(canonicalId(id))) {
      leftOut.push(id);
      continue;
    }
    taken.add(canonicalId(id));
    const [slug, idSlug] = [slugOf(label ?? id), slugOf(id)];
    // Only an exact match joins a schema to an id: a near one could be another tenant's.
    const withSchema = [id, label ?? id].find((name) => tenants.has(name) && tenants.get(name)?.id === undefined);
    const name = withSchema ?? [slug, `${slug}-${idSlug}`, `tenant-${idSlug}`, `tenant-${taken.size}`].find(isFree);
    if (name === undefined) leftOut.push(id);
    else tenants.set(name, { ...tenants.get(name), id });
  }

  if (Math.max(found.length, tenantSchemas.length) > MAX_TENANTS) notes.push(`Only the first ${MAX_TENANTS} are here.`);
  if (leftOut.length > 0) notes.push(`Left out, as unfit for a name or an id: ${abridged(leftOut, 10)}.`);
  if (tenants.size === 0) notes.push('None was found. Add each as `name: { id: 1 }`, with a login.');
  return { value: tenants, why: notes.join(' ') };
}

async function readIds(client: ClientBase, sources: Parameters<typeof guessTenants>[1], notes: string[]) {
  const found = new Map<string, Found>();
  const read: string[] = [];
  for (const { relation, column } of sources) {
    const id = `t.${quoteIdentifier(column)}`;
    const label = labelOf(relation, column);
    const sql = `SELECT ${id}::text AS id, ${label ? `min(t.${quoteIdentifier(label)}::text)` : 'NULL'} AS label
      FROM ${quoteQualified(relation)} t WHERE ${id} IS NOT NULL GROUP BY ${id} ORDER BY ${id} LIMIT ${MAX_TENANTS + 1}`;
    try {
      for (const row of await readOnly<Found>(client, READ_TIMEOUT_MS, sql)) {
        if (!found.has(row.id)) found.set(row.id, row);
      }
      read.push(displayName(relation));
    } catch (error) {
      notes.push(`${displayName(relation)} was not read: ${serverError(error).message}.`);
    }
  }
  if (read.length > 0)
    notes.push(`The ids were found in ${abridged(read, 3)}. A row tenant's name is yours to change.`);
  return [...found.values()];
}

/** Only a table with one row for each tenant can name them. */
function labelOf({ primaryKey, columns }: Relation, idColumn: string): string | undefined {
  if (primaryKey.length !== 1 || primaryKey[0] !== idColumn) return undefined;
  const named = (word: string) => columns.find(({ name }) => wordsOf(name).at(-1) === word)?.name;
  return LABEL_COLUMNS.map(named).find(Boolean);
}

/** A name that needs no escaping in a connection string. */
const slugOf = (label: string): string =>
  label
    .normalize('NFKD')
    .replace(/\p{M}/gu, '')
    .toLowerCase()
    .replace(/[^a-z\d_]+/g, '-')
    .slice(0, 40)
    .replace(/^-|-$/g, '');
