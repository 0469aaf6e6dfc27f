/**
 * An immutable picture of one database, as plain data. It holds every schema but the tenants' own, which are
 * read one at a time when they are needed. A change in the database yields a new object.
 */
export interface Catalog {
  /** As `server_version_num`. */
  readonly serverVersion: number;
  readonly serverEncoding: string;
  readonly database: string;
  /** The server's own values of the settings that an expression can read, by folded name. */
  readonly settings: Readonly<Record<string, string>>;
  /** The role that `harden` made for this database, if policies bind it and the upstream role may SET ROLE to it. */
  readonly tenantRole: string | undefined;
  /** Present if the database has Citus: the tables that it manages, by oid, and the column that each is distributed by. */
  readonly citusTables?: Readonly<Record<number, string | null>> | undefined;
  /** Includes `pg_catalog` and `information_schema`; leaves out temporary and TOAST schemas. */
  readonly schemas: ReadonlyMap<string, Schema>;
  /** Casts that run a function from outside Postgres's core. */
  readonly casts: readonly Cast[];
  /** Someone has made a conversion of the core's, such as from text to uuid, apply unasked. */
  readonly hasOpenCasts: boolean;
}

export interface Schema {
  readonly name: string;
  readonly relations: ReadonlyMap<string, Relation>;
  /** Functions, aggregates and procedures: every overload of a name. */
  readonly routines: ReadonlyMap<string, readonly Routine[]>;
  readonly operators: ReadonlyMap<string, readonly Operator[]>;
  readonly types: ReadonlyMap<string, Type>;
}

export interface QualifiedName {
  readonly schema: string;
  readonly name: string;
}

export type RelationKind = 'table' | 'partitioned' | 'foreign' | 'view' | 'materialized-view' | 'sequence';

export interface Relation extends QualifiedName {
  readonly oid: number;
  readonly kind: RelationKind;
  readonly rowType: number;
  /** In order, without dropped and system columns. */
  readonly columns: readonly Column[];
  /** What it is a partition of, or inherits from. */
  readonly parents: readonly QualifiedName[];
  readonly primaryKey: readonly string[];
  readonly foreignKeys: readonly ForeignKey[];
  /** Absent for a relation that has none. */
  readonly indexes?: readonly Index[] | undefined;
  /** A view's query, with every name outside `pg_catalog` qualified. Absent while a lock keeps it from being read. */
  readonly definition: string | undefined;
  /** The operators from outside the core that a view uses. Its text cannot always name their schemas. */
  readonly operators?: readonly Omit<Operator, 'routine'>[] | undefined;
  /** A view's WITH CHECK OPTION. */
  readonly checkOption: 'local' | 'cascaded' | undefined;
  /** It has an INSTEAD OF trigger, or a rule other than a view's own SELECT rule. */
  readonly rewritesWrites: boolean;
  /** `harden`'s tenant policy, if row security is on and that policy is there. */
  readonly hardenedBy: TenantPolicy | undefined;
  /** Row security is on, with a policy that `harden` did not make. */
  readonly hasOtherPolicies: boolean;
  /** Row security binds even its owner. */
  readonly forcesRowSecurity?: boolean;
  /** It, or a partition or child at any depth, is unlogged or foreign, so that a standby lacks its rows. */
  readonly hasUnloggedRows?: boolean | undefined;
  /** The extension that it belongs to. */
  readonly extension: string | undefined;
  /** Absent for a relation that a client's open transaction made. */
  readonly onWrite?: WriteEffects;
  /** The table of its schema that a sequence belongs to. */
  readonly ownedBy?: string;
}

export interface WriteEffects {
  /** A trigger, a rule, or a function in a default, check or index may run. So may anything in another schema. */
  readonly runsCode: boolean;
  /** The tables of its schema that a write passes on to: its children, and those whose foreign keys act. */
  readonly reaches: readonly string[];
}

export interface TenantPolicy {
  /** The columns that it reads, of this table and of those along a `through` chain, as `oid.name`. */
  readonly reads: readonly string[];
  /** It lets rows that belong to no tenant be read. */
  readonly shared: boolean;
}

export interface Column {
  readonly name: string;
  /** Its `attnum`. Absent for one that a client's open transaction made. */
  readonly number?: number;
  readonly type: number;
  /** The type beneath any domains, by its catalog name: `pg_catalog.int4`. */
  readonly baseType: QualifiedName;
  readonly notNull: boolean;
  readonly generated: 'no' | 'expression' | 'identity-always' | 'identity-by-default';
  /** Its expression is computed wherever a query reads it. */
  readonly isVirtual?: boolean;
  /** The oid of the sequence that its default or its identity draws from. */
  readonly sequence?: number;
  /** For an interval, the `typmod` that holds its fields and precision. */
  readonly intervalModifier?: number;
}

export interface Index {
  readonly name: string;
  readonly oid: number;
  /** It finds near vectors, and may stop before it has given every row. */
  readonly isApproximate?: boolean;
  /** Present if it is unique and valid. */
  readonly key?: UniqueKey;
}

/** To print an expression takes a lock, so it is known only by what it uses. */
export interface UniqueKey {
  /** Its plain columns. */
  readonly columns: readonly string[];
  readonly expressions?: Ingredients;
  readonly predicate?: Ingredients;
  readonly collations: readonly string[];
  /** Its operator classes, with those that compare alike. */
  readonly classes: readonly string[];
}

export interface Ingredients {
  readonly columns: readonly string[];
  readonly functions: readonly string[];
  /** Its constants of type text, in hex. */
  readonly texts: readonly string[];
}

export interface ForeignKey {
  readonly name: string;
  readonly columns: readonly string[];
  readonly target: QualifiedName;
  readonly targetColumns: readonly string[];
}

export interface RoutineName extends QualifiedName {
  /** Made by initdb. */
  readonly builtIn: boolean;
  readonly extension: string | undefined;
}

export interface Routine extends RoutineName {
  readonly kind: 'function' | 'aggregate' | 'window' | 'procedure';
  readonly argumentTypes: readonly number[];
  /** How many trailing arguments have a default. */
  readonly defaults: number;
  readonly variadic: boolean;
  readonly returnType: number;
  readonly returnsSet: boolean;
  readonly volatile: boolean;
}

export interface Operator extends QualifiedName {
  /** 0 for a prefix operator. */
  readonly left: number;
  readonly right: number;
  readonly routine: RoutineName;
}

export interface Type extends QualifiedName {
  readonly oid: number;
  readonly kind: 'base' | 'array' | 'composite' | 'domain' | 'enum' | 'range' | 'pseudo';
  readonly builtIn: boolean;
  /** The types that it holds: an element, a subtype, fields, or a base type and then any that its checks cast to. */
  readonly holds: readonly number[];
  /** Functions from outside the core that a domain's constraints call. */
  readonly checks: readonly RoutineName[];
  /** An enum's values. */
  readonly labels?: readonly string[] | undefined;
}

export interface Cast {
  readonly source: number;
  readonly target: number;
  readonly context: 'explicit' | 'assignment' | 'implicit';
  readonly routine: RoutineName;
}
