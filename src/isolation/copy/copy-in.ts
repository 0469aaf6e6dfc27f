/** What the session must know about a COPY FROM STDIN. Plain data. */
export type CopyIn = { readonly fillsTenant: false; readonly nulls?: FilledNulls } | FilledCopy;

/** The client sends the tenant column as the field at `place`, from 0, and the proxy puts the id where that is NULL. */
export type FilledNulls = Omit<FilledCopy, 'fillsTenant'> & { readonly place: number };

/** The proxy has put the tenant column first in the column list, and puts the id first in each row. */
export interface FilledCopy {
  readonly fillsTenant: true;
  readonly column: string;
  /** The column's type beneath any domains, as `schema.name`. */
  readonly type: string;
  readonly format: { readonly kind: 'binary' } | LineFormat;
}

export interface LineFormat {
  readonly kind: 'text' | 'csv';
  readonly delimiter: string;
  readonly quote: string;
  readonly escape: string;
  /** The strings that stand for NULL and for a column's default. */
  readonly markers: readonly string[];
  readonly header: boolean;
  /** The ENCODING option, which overrides the client's encoding. */
  readonly encoding: string | undefined;
  /** Whether `\.` on a line of its own ends the data. */
  readonly hasEndMarker: boolean;
}
