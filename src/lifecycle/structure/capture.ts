import type pg from 'pg';
import { isParserReady, loadParser } from '../../sql/parser.js';
import * as annotation from './annotation-kinds.js';
import * as attachment from './attachment-kinds.js';
import { readContents } from './contents.js';
import type { DefinitionRow, Kind } from './definition.js';
import { readWith } from './fixed-settings.js';
import { type Member, omitted, readMembers } from './members.js';
import { arrange, type Definition } from './order.js';
import * as relation from './relation-kinds.js';
import { CaptureError, type DatabaseStructure, type Structure } from './structure.js';
import { toTemplate, withoutSchema } from './template.js';
import * as type from './type-kinds.js';

/** In the order in which they are made, unless a dependency says otherwise. */
const KINDS: readonly Kind[] = [
  type.collations,
  type.enums,
  type.domains,
  type.validDomainChecks,
  type.composites,
  type.ranges,
  relation.tables,
  relation.sequences,
  type.routines,
  type.operators,
  type.aggregates,
  relation.views,
  relation.defaults,
  type.otherDomainChecks,
  attachment.keys,
  attachment.indexes,
  attachment.checks,
  attachment.foreignKeys,
  attachment.triggers,
  attachment.rules,
  attachment.statistics,
  attachment.policies,
  attachment.rowSecurity,
  annotation.comments,
  annotation.grants,
  annotation.defaultGrants,
];

/** With no search_path, Postgres qualifies every name, and no tenant's function can stand in for a built-in one. */
const SETTINGS = { search_path: '', jit: 'off' };

/** Joins the caller's transaction, if there is one, and leaves its settings as they were. */
export async function captureStructure(
  client: pg.Client,
  schema: string,
  { withExtensions = false } = {},
): Promise<Structure> {
  if (!isParserReady()) await loadParser();
  return readWith(client, SETTINGS, async () => {
    const { rows } = await client.query<{ oid: number }>('SELECT oid FROM pg_namespace WHERE nspname = $1', [schema]);
    if (rows.length === 0) throw new Error(`schema "${schema}" does not exist`);
    const oids = rows.map(({ oid }) => oid);
    const kinds = withExtensions ? [type.extensions, ...KINDS] : KINDS;
    const arranged = await readDefinitions(client, oids, kinds, (label) => withoutSchema(label, schema));
    if (arranged.refused.length > 0) throw new CaptureError(`schema "${schema}"`, arranged.refused.sort());

    const pinned = new Set<string>();
    const objects = assemble(arranged, (sql, { label, opaqueBody }) => {
      const template = toTemplate(sql, schema, opaqueBody);
      if (template.pinned) pinned.add(label);
      return template.text;
    });
    const { tables, sequences } = await readContents(client, oids, arranged.omitted);
    return {
      ...objects,
      tables: tables.map(({ schema: _, ...table }) => table),
      sequences: sequences.map(({ schema: _, ...sequence }) => sequence),
      ...(pinned.size > 0 && { pinned: { schema, objects: [...pinned] } }),
    };
  });
}

/** What a database can hold outside every schema. */
const LOOSE_OBJECTS = `
  SELECT 'publication ' || pubname AS label FROM pg_publication
  UNION ALL SELECT 'server ' || srvname FROM pg_foreign_server
  UNION ALL (SELECT 'large object ' || oid FROM pg_largeobject_metadata LIMIT 10)`;

export interface Selection {
  /** In a database that tenants share: their schemas are left out, and so is what belongs to no schema. */
  readonly schemaPrefix?: string | undefined;
  readonly omits?: (member: Member) => boolean;
}

/** Every extension, and every schema but Postgres's own and `partywall`. */
export function captureDatabase(client: pg.Client, selection: Selection = {}): Promise<DatabaseStructure> {
  return readWith(client, SETTINGS, async () => {
    const { schemaPrefix } = selection;
    const { rows } = await client.query<{ oid: number; name: string }>(
      `
      SELECT oid, nspname AS name FROM pg_namespace
      WHERE NOT starts_with(nspname, 'pg_') AND nspname NOT IN ('information_schema', 'partywall')
        AND starts_with(nspname, $1) IS NOT TRUE ORDER BY nspname`,
      [schemaPrefix],
    );
    const oids = rows.map(({ oid }) => oid);
    const arranged = await readDefinitions(client, oids, [type.extensions, ...KINDS], (label) => label, selection);
    const loose = schemaPrefix === undefined ? (await client.query<{ label: string }>(LOOSE_OBJECTS)).rows : [];
    const refused = [...arranged.refused, ...loose.map(({ label }) => label)];
    if (refused.length > 0) throw new CaptureError('the database', refused.sort());
    const schemas = rows.map(({ name }) => name);
    return { ...assemble(arranged, (sql) => sql), schemas, ...(await readContents(client, oids, arranged.omitted)) };
  });
}

async function readDefinitions(
  client: pg.Client,
  schemas: readonly number[],
  kinds: readonly Kind[],
  shorten: (label: string) => string,
  { schemaPrefix, omits = () => false }: Selection = {},
) {
  const members = await readMembers(client, schemas, schemaPrefix === undefined);
  const left = omitted(members, omits);
  const isKept = ({ key, about = [] }: Pick<DefinitionRow, 'key' | 'about'>) =>
    ![key, ...about].some((each) => left.has(each));
  const labels = new Map(members.map(({ key, type, identity }) => [key, `${type} ${identity}`]));
  const definitions: Definition[][] = [];
  for (const { phase, query } of kinds) {
    const { rows } = await client.query<DefinitionRow>(query, [schemas]);
    const labelled = rows.filter(isKept).map((row) => {
      const label = row.label ?? labels.get(row.key) ?? row.sql.join();
      return { ...row, phase, label: shorten(label) };
    });
    definitions.push(labelled.sort((a, b) => (a.label < b.label ? -1 : 1)));
  }
  return { ...arrange(definitions.flat(), members.filter(isKept)), omitted: left };
}

function assemble(
  { beforeData, afterData }: Record<Kind['phase'], Definition[]>,
  convert: (sql: string, definition: Definition) => string,
) {
  const objects = (definitions: Definition[]) =>
    definitions
      .map((definition) => ({
        label: definition.label,
        sql: definition.sql.flatMap((sql) => (sql ? [convert(sql, definition) + (definition.verbatim ?? '')] : [])),
      }))
      .filter(({ sql }) => sql.length > 0);
  const refreshes = beforeData.flatMap((view) => (view.refresh ? [convert(view.refresh, view)] : []));
  return { version: 1 as const, beforeData: objects(beforeData), afterData: objects(afterData), refreshes };
}
