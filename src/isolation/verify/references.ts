import type { Alias, ColumnRef, Node, RangeVar } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import { unwrap } from '../../sql/ast.js';
import { type Field, type Fields, fieldsNamed, sideBySide } from './fields.js';

/** An entry of a query's namespace. */
export interface Item {
  /** What qualifies its columns: null if nothing does, undefined if any name might. */
  readonly name: string | null | undefined;
  readonly alias?: Alias | undefined;
  /** Present for a table. Only one without an alias answers to a name with a schema. */
  readonly table?: RangeVar | undefined;
  readonly relation?: Relation | undefined;
  readonly fields: () => Fields;
  /** As for a side of a join, or `old`: a bare name does not reach its columns. */
  readonly needsQualifier?: boolean;
}

/** What one part of a statement can see: the items of its own query, and then those of the queries around it. */
export interface Namespace {
  readonly items: readonly Item[];
  readonly outer: Namespace | undefined;
  /** The select list, for a bare name in ORDER BY or DISTINCT ON, which prefer it, or in GROUP BY, which does not. */
  readonly output?: { readonly fields: () => Fields; readonly isPreferred: boolean };
}

/** Everything that Postgres could take a reference for. */
export interface Meaning {
  readonly fields: readonly Field[];
  /** The items that it could mean as a whole. */
  readonly rows: readonly Item[];
  /** It is `t.f`, and `f` may be no column. Postgres would then call it on one of `rows`. */
  readonly mayCall: boolean;
}

const SYSTEM_COLUMNS = ['tableoid', 'ctid', 'xmin', 'cmin', 'xmax', 'cmax'];

const namespaces = new WeakMap<ColumnRef, Namespace>();

export const bind = (reference: ColumnRef, namespace: Namespace): void => void namespaces.set(reference, namespace);

/** A star is null. */
export const pathOf = (node: Node | undefined) =>
  (unwrap(node, 'ColumnRef')?.fields ?? []).map((field) => unwrap(field, 'String')?.sval ?? null);

function namespaceOf(node: Node | undefined): Namespace | undefined {
  const reference = unwrap(node, 'ColumnRef');
  return reference && namespaces.get(reference);
}

/** The items that the qualifier of a reference could mean. */
export function qualifiedBy(node: Node | undefined, namespace = namespaceOf(node)): Item[] {
  const [, name, schema] = pathOf(node).reverse();
  return name ? itemsNamed(name, schema ?? undefined, namespace) : [];
}

function itemsNamed(name: string, schema: string | undefined, namespace: Namespace | undefined): Item[] {
  const matches = (item: Item) =>
    item.name === name && (schema === undefined || (!item.alias && item.table?.schemaname === schema));
  const doubtful: Item[] = [];
  for (let level = namespace; level; level = level.outer) {
    const found = level.items.filter(matches);
    if (found.length > 0) return [...doubtful, ...found];
    if (schema === undefined) doubtful.push(...level.items.filter((item) => item.name === undefined));
  }
  return doubtful;
}

const hasSystemColumn = ({ table, relation }: Item, name: string) =>
  table !== undefined && relation?.kind !== 'view' && SYSTEM_COLUMNS.includes(name);

function columnIn(items: readonly Item[], name: string) {
  const each = items.map((item) => fieldsNamed(name, item.fields()));
  const certain = each.filter(({ isCertain }) => isCertain);
  const isCertain = certain.length > 0 || items.some((item) => hasSystemColumn(item, name));
  return { fields: (isCertain ? certain : each).flatMap(({ fields }) => fields), isCertain };
}

const unqualified = (level: Namespace | undefined) => level?.items.filter((item) => !item.needsQualifier) ?? [];

/** What `*` or `t.*` stands for in a select list. Undefined if that is not known. */
export function starFields(node: Node | undefined, namespace: Namespace): Fields | undefined {
  if (pathOf(node).length === 1) return sideBySide(unqualified(namespace).map((item) => item.fields()));
  const [item, other] = qualifiedBy(node, namespace);
  return other ? undefined : item?.fields();
}

export function meaningOf(node: Node): Meaning {
  const namespace = namespaceOf(node);
  const [name, qualifier] = pathOf(node).reverse();
  if (!qualifier)
    return name ? bareName(name, namespace) : { fields: [], rows: unqualified(namespace), mayCall: false };
  const items = qualifiedBy(node);
  if (!name) return { fields: [], rows: items, mayCall: false };
  const columns = items.map((item) => columnIn([item], name));
  const rows = items.filter((_, index) => !columns[index]?.isCertain);
  return { fields: columns.flatMap(({ fields }) => fields), rows, mayCall: rows.length > 0 || items.length === 0 };
}

/** A column at any level comes before a row at the nearest. */
function bareName(name: string, namespace: Namespace | undefined): Meaning {
  const fields: Field[] = [];
  const found = (certain: readonly Field[]) => ({ fields: [...fields, ...certain], rows: [], mayCall: false });
  const output = namespace?.output && fieldsNamed(name, namespace.output.fields());
  if (output?.isCertain && namespace?.output?.isPreferred) return found(output.fields);
  for (let level = namespace; level; level = level.outer) {
    const column = columnIn(unqualified(level), name);
    if (column.isCertain) return found(column.fields);
    fields.push(...column.fields);
    if (output?.isCertain) return found(output.fields);
  }
  return { fields, rows: itemsNamed(name, undefined, namespace), mayCall: false };
}
