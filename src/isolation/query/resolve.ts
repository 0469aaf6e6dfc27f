import type { ColumnRef, Node } from '@pgsql/types';
import type { Column } from '../../catalog/catalog.js';
import { checkTime } from '../../sql/allowance.js';
import { unwrap } from '../../sql/ast.js';
import { findRelation } from '../names/relations.js';
import { storedColumns } from '../unseen/unseen.js';
import type { Level } from './level.js';
import type { FromItem, Place } from './place.js';

// The one place where the rewriter decides what a column reference means. It follows Postgres's `transformColumnRef`.

export const SYSTEM_COLUMNS = new Set(['ctid', 'xmin', 'xmax', 'cmin', 'cmax', 'tableoid']);

/** A reference's names. The last is undefined for `*`. */
export type Path = readonly (string | undefined)[];

export const pathOf = ({ fields = [] }: ColumnRef): Path => fields.map((field) => unwrap(field, 'String')?.sval);

export interface Meaning {
  readonly item: FromItem;
  /** Undefined for the whole row. */
  readonly column: string | undefined;
  /** The proxy does not know the item's name, or all its columns, so the reference may pass it by. */
  readonly isDoubtful: boolean;
  /** Where the reference, or the subquery that holds it, stands in the item's query. */
  readonly at: InQuery;
}

export type InQuery = Place & { readonly level: Level };

/** The place, and where its query stands in each of those around it, innermost first. */
export function* outwards(place: Place): Iterable<InQuery> {
  checkTime();
  for (let at: Place | undefined = place; at?.level; at = at.level.query.outside) yield at as InQuery;
}

/** All that a reference may mean, innermost first. Only if it is ambiguous are two of them beyond doubt. */
export function meaningsOf(path: Path, place: Place): Meaning[] {
  const [column, table, schema] = path.toReversed();
  if (table !== undefined) return byQualifier(schema, table, column, place);
  if (column === undefined) {
    const [at] = outwards(place);
    return at?.level.roots.map((item) => ({ item, column, isDoubtful: false, at })) ?? [];
  }
  const doubtful: Meaning[] = [];
  for (const at of outwards(place)) {
    const owners = at.level.roots.filter((item) => hasColumn(item, column));
    if (owners.length > 0) return [...doubtful, ...owners.map((item) => ({ item, column, isDoubtful: false, at }))];
    for (const item of at.level.roots) if (!isFullyKnown(item)) doubtful.push({ item, column, isDoubtful: true, at });
  }
  return [...doubtful, ...byQualifier(undefined, column, undefined, place)];
}

/** With a schema, the name means that very relation, and only where it has no alias. */
function byQualifier(schema: string | undefined, name: string, column: string | undefined, place: Place): Meaning[] {
  const wanted =
    schema === undefined ? undefined : findRelation({ schema, name, position: undefined }, place.draft.scope);
  const isMeant = ({ source }: FromItem) =>
    schema === undefined || (source !== undefined && !source.table.alias && source.relation.schema === wanted?.schema);
  const doubtful: Meaning[] = [];
  for (const at of outwards(place)) {
    const items = at.level.named(name).filter(isMeant);
    if (items.length > 0) return [...doubtful, ...items.map((item) => ({ item, column, isDoubtful: false, at }))];
    for (const item of at.level.named(undefined).filter(isMeant)) doubtful.push({ item, column, isDoubtful: true, at });
  }
  return doubtful;
}

const hasColumn = (item: FromItem, name: string): boolean =>
  item.columns().names.includes(name) || (item.table !== undefined && SYSTEM_COLUMNS.has(name));

export function isFullyKnown(item: FromItem): boolean {
  const { complete, names } = item.columns();
  return complete && !names.includes(undefined);
}

/** Whether a qualified name is a column, whichever item Postgres takes the qualifier for. If not, it may be a call. */
export function isProvablyColumn(path: Path, place: Place): boolean {
  const meanings = meaningsOf(path, place);
  return meanings.length > 0 && meanings.every(({ item, column }) => column !== undefined && hasColumn(item, column));
}

/** The column of a table or a view that this expression certainly is. */
export function catalogColumn(node: Node | undefined, place: Place): Column | undefined {
  const reference = unwrap(node, 'ColumnRef');
  return reference && columnAt(pathOf(reference), place);
}

export function columnAt(path: Path, place: Place): Column | undefined {
  const [meaning, rival] = meaningsOf(path, place);
  return meaning?.column === undefined || meaning.isDoubtful || rival
    ? undefined
    : columnIn(meaning.item, meaning.column);
}

function columnIn(item: FromItem, name: string): Column | undefined {
  if (item.source) return storedColumns(item)[item.columns().names.indexOf(name)];
  // An alias may rename a join's columns, and a column of both sides has their common type.
  const [side, other] = item.name === undefined ? (item.sides?.filter((each) => hasColumn(each, name)) ?? []) : [];
  return side && !other && item.sides?.every(isFullyKnown) ? columnIn(side, name) : undefined;
}
