/** Something in a schema, and the statements that make it. These are templates: see `template.ts`. */
export interface StructureObject {
  /** Such as `table bills`. */
  readonly label: string;
  readonly sql: readonly string[];
}

export interface CapturedTable {
  readonly name: string;
  /** Those that COPY can write: neither dropped nor generated. There may be none. */
  readonly columns: readonly string[];
  readonly forcesRowSecurity: boolean;
}

export interface CapturedSequence {
  readonly name: string;
  readonly value: string;
  readonly isCalled: boolean;
}

/** Plain JSON. Objects are in the order in which they can be made. */
export interface Structure {
  readonly version: 1;
  readonly beforeData: readonly StructureObject[];
  readonly afterData: readonly StructureObject[];
  /** The statements that fill materialized views. */
  readonly refreshes: readonly string[];
  /** Those that hold rows themselves: partitions, but not their parents. */
  readonly tables: readonly CapturedTable[];
  readonly sequences: readonly CapturedSequence[];
  /** Objects that spell the schema's name where it cannot be rewritten, so that it can be rebuilt only as itself. */
  readonly pinned?: { readonly schema: string; readonly objects: readonly string[] };
}

export type InSchema<T> = T & { readonly schema: string };

export interface DatabaseStructure extends Structure {
  readonly schemas: readonly string[];
  readonly tables: readonly InSchema<CapturedTable>[];
  readonly sequences: readonly InSchema<CapturedSequence>[];
}

export class CaptureError extends Error {
  constructor(
    subject: string,
    readonly objects: readonly string[],
  ) {
    super(`cannot capture ${subject}: ${objects.join('; ')}`);
  }
}
