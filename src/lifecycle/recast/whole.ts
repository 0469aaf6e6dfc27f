// A tenant as a database of its own would hold it. Every change of kind goes by way of this form.
import type pg from 'pg';
import type { QualifiedName } from '../../catalog/catalog.js';
import { quoteLiteral } from '../../sql/quote.js';
import { holdsCopies } from '../../tenants/placement.js';
import { keeperOf, type Location, type Visit } from '../location.js';
import { othersPartitions } from '../rows/partitions.js';
import type { TenantTable } from '../rows/shared-tables.js';
import { captureDatabase, captureStructure } from '../structure/capture.js';
import type { Member } from '../structure/members.js';
import { CaptureError, type DatabaseStructure, type Structure, type StructureObject } from '../structure/structure.js';
import { fillWithShared, withoutSchema } from '../structure/template.js';

/** The schema for which a schema tenant's stands, and in which a database tenant's migrations run. */
export const homeSchemaOf = ({ rules }: Location): string => rules.sharedSchemas[0] ?? 'public';

export const objectsOf = ({ beforeData, afterData }: Structure) => [...beforeData, ...afterData];

/** Changes every statement, and drops the objects that are left with none. */
export function mapSql<Shape extends Structure>(
  structure: Shape,
  change: (sql: string, label: string) => string | undefined,
): Shape {
  const map = (objects: readonly StructureObject[]) =>
    objects
      .map(({ label, sql }) => ({ label, sql: sql.flatMap((statement) => change(statement, label) ?? []) }))
      .filter(({ sql }) => sql.length > 0);
  const refreshes = structure.refreshes.flatMap((sql) => change(sql, 'a materialized view') ?? []);
  return { ...structure, beforeData: map(structure.beforeData), afterData: map(structure.afterData), refreshes };
}

/** What `harden` and moves put on a table, and what ties it to its database. */
const isOfThePlace = ({ type, identity }: Member): boolean =>
  type.startsWith('publication') || (['policy', 'trigger'].includes(type) && identity.startsWith('partywall_'));

const GRANT_TO_TENANTS = /^(?:GRANT|ALTER DEFAULT PRIVILEGES) .* TO "?partywall_(?:tenant|owners)_/s;

const unhardened = <Shape extends Structure>(structure: Shape): Shape =>
  mapSql(structure, (sql) => (GRANT_TO_TENANTS.test(sql) ? undefined : sql));

/** In a transaction. The shared schemas as this tenant needs them: `shadowed` labels, without their schema, give way. */
export async function sharedStructure(
  client: pg.Client,
  at: Location,
  tables: readonly TenantTable[] = [],
  shadowed: ReadonlySet<string> = new Set(),
): Promise<DatabaseStructure> {
  const others = await othersPartitions(client, tables, at.id ?? '');
  const omits = (member: Member) =>
    isOfThePlace(member) ||
    (member.type === 'table' && others.has(member.identity)) ||
    (shadowed.size > 0 && shadowed.has(withoutSchema(`${member.type} ${member.identity}`, homeSchemaOf(at))));
  return unhardened(await captureDatabase(client, { schemaPrefix: at.rules.schemaPrefix, omits }));
}

/** A tenant's schema, as if it were the first shared one. */
async function schemaAsShared(client: pg.Client, schema: string, home: string): Promise<DatabaseStructure> {
  const { pinned, ...own } = await captureStructure(client, schema, { withExtensions: true });
  if (pinned) throw new CaptureError(`schema "${schema}" under another name, as it is spelled out in`, pinned.objects);
  const { rows } = await client.query<{ name: string }>(`SELECT quote_ident(${quoteLiteral(home)}) AS name`);
  const filled = mapSql(own, (sql) => fillWithShared(sql, home, rows[0]?.name ?? home));
  const placed = <T>(things: readonly T[]) => things.map((thing) => ({ ...thing, schema: home }));
  return { ...unhardened(filled), schemas: [home], tables: placed(own.tables), sequences: placed(own.sequences) };
}

export interface Whole {
  readonly structure: DatabaseStructure;
  /** Where each of the structure's tables is now, and whether other tenants have rows there. */
  readonly sources: readonly (QualifiedName & { readonly isShared: boolean })[];
}

/** In a transaction. `shared` are the tables that it shares with other tenants. */
export async function wholeOf(visit: Visit, at: Location, shared: readonly TenantTable[]): Promise<Whole> {
  const { client } = visit;
  const parts: { structure: DatabaseStructure; schema?: string; isShared: boolean }[] = [];
  if (at.kind === 'database') {
    parts.push({ structure: unhardened(await captureDatabase(client, { omits: isOfThePlace })), isShared: false });
  }
  const own = at.kind === 'schema' ? await schemaAsShared(client, at.schema, homeSchemaOf(at)) : undefined;
  if (at.kind !== 'database' && !holdsCopies(at)) {
    const labels = (own ? objectsOf(own) : [])
      .map(({ label }) => label)
      .filter((label) => !label.startsWith('extension '));
    parts.push({ structure: await sharedStructure(keeperOf(visit), at, shared, new Set(labels)), isShared: true });
  }
  if (own && at.kind === 'schema') parts.push({ structure: own, schema: at.schema, isShared: false });

  const all = <T>(pick: (structure: DatabaseStructure) => readonly T[]) =>
    parts.flatMap(({ structure }) => pick(structure));
  return {
    structure: {
      version: 1,
      schemas: [...new Set(all(({ schemas }) => schemas))],
      beforeData: all(({ beforeData }) => beforeData),
      afterData: all(({ afterData }) => afterData),
      refreshes: all(({ refreshes }) => refreshes),
      tables: all(({ tables }) => tables),
      sequences: all(({ sequences }) => sequences),
    },
    sources: parts.flatMap(({ structure, schema, isShared }) =>
      structure.tables.map((table) => ({ schema: schema ?? table.schema, name: table.name, isShared })),
    ),
  };
}
