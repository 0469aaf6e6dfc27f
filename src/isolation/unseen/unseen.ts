import type { Column, Relation } from '../../catalog/catalog.js';
import { seenColumns, unseenColumn } from '../guards/seen-columns.js';
import { isUncatalogued } from '../names/pending.js';
import type { FromItem, Place, StandIn } from '../query/place.js';
import { unsupported } from '../refused.js';
import type { RowValue } from './row-values.js';

/**
 * A FROM item's tenant column, which the client must not see. Where it can, the table stays as it is and its stars
 * are spelt out, which costs Postgres nothing. Otherwise a subquery without the column goes around it.
 */
export class Unseen {
  /** The statement leaves it to Postgres to list or count the item's columns. */
  isLeftToPostgres = false;
  /** The statement names the column, and must find another or none. */
  isNamed = false;
  /** Each use of its row as one value. */
  readonly rows: RowValue[] = [];
  /** The statement uses a system column or the primary key, which a subquery lacks. */
  needsTable = false;

  private constructor(
    readonly relation: Relation,
    readonly column: Column,
    /** Those that the text can name. */
    readonly columns: readonly Column[],
    /** A view's definition was written against the table as it is, so only its whole rows change. */
    readonly isInView: boolean,
    readonly canEnclose: boolean,
  ) {}

  static of(relation: Relation, use: 'read' | 'write', { draft: { scope }, views }: Place): Unseen | undefined {
    const column = unseenColumn(relation, scope);
    const columns = views || !column ? relation.columns : seenColumns(relation, scope);
    return column && new Unseen(relation, column, columns, views !== undefined, !views && use === 'read');
  }

  /** Call it before listing the other columns. */
  requireCatalogued(): void {
    if (!isUncatalogued(this.relation)) return;
    unsupported(`the columns of "${this.relation.name}" must be named until the transaction that changed it ends`, {
      detail: 'With `hide_tenant_column`, the proxy has to list them, and it cannot see the change yet.',
    });
  }

  /** Known only once the walk is over. */
  get isUsedWhole(): boolean {
    return this.rows.some(({ need }) => need === 'record');
  }

  /** Known only once the walk is over. */
  get needsSubquery(): boolean {
    return this.canEnclose && (this.isLeftToPostgres || this.isNamed || (this.isUsedWhole && !this.needsTable));
  }
}

/** The item's own, or those of the tables in a join. */
export const unseenIn = (item: FromItem): Unseen[] =>
  item.unseen ? [item.unseen] : (item.sides?.flatMap(unseenIn) ?? []);

export function leaveToPostgres(items: readonly FromItem[]): void {
  for (const unseen of items.flatMap(unseenIn)) unseen.isLeftToPostgres = true;
}

export function noteNamed(name: string, items: readonly FromItem[]): void {
  for (const unseen of items.flatMap(unseenIn)) unseen.isNamed ||= unseen.column.name === name;
}

/** The catalog's columns behind those of an item that names a relation, in the same order. */
export const storedColumns = ({ unseen, source }: FromItem): readonly Column[] =>
  unseen?.columns ?? source?.relation.columns ?? [];

/** A row that has a stand-in already loses the column there, and with it the relation's type. */
export function withoutUnseen(standIn: StandIn, unseen: Unseen | undefined): StandIn {
  if (!unseen) return standIn;
  const { name } = unseen.column;
  const { rowType: _, names, beneath, column, ...rest } = standIn;
  return {
    ...rest,
    names: names.filter((each) => each !== name),
    beneath: [...beneath, name],
    column: (wanted, place) => (wanted === name ? undefined : column(wanted, place)),
  };
}
