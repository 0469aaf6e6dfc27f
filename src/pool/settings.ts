/** Settings that Postgres reads while it parses, and so freezes into a prepared statement. */
export const READ_AT_PARSE: readonly string[] = [
  'array_nulls',
  'backslash_quote',
  'datestyle',
  'intervalstyle',
  'lc_monetary',
  'timezone',
  'timezone_abbreviations',
  'xmloption',
];

/** Settings that can change the value of a constant in a plan. */
export const FOLDED: readonly string[] = [...READ_AT_PARSE, 'bytea_output', 'extra_float_digits'];

/** Settings that Postgres does not consult while it parses or plans a query, or that it never gets from a client. */
const HARMLESS_TO_PLANS: ReadonlySet<string> = new Set(
  `application_name check_function_bodies client_encoding client_min_messages default_table_access_method
  default_tablespace default_toast_compression default_transaction_deferrable default_transaction_isolation
  default_transaction_read_only escape_string_warning idle_in_transaction_session_timeout idle_session_timeout
  lock_timeout partywall.tenant search_path standard_conforming_strings statement_timeout synchronous_commit
  transaction_deferrable transaction_isolation transaction_read_only transaction_timeout`.split(/\s+/),
);

/** A cached plan keeps the choices that were made for it, and the constants that were folded into it. */
export const affectsPlans = (name: string): boolean => !HARMLESS_TO_PLANS.has(name);

/** An immutable set of Postgres settings. Equal sets have equal keys. */
export class SettingValues {
  static readonly NONE = new SettingValues(new Map());

  readonly key: string;
  /** Equal where the same text parses to the same statement. */
  readonly parseKey: string;
  /** Equal where a plan that was made under one is right under the other. */
  readonly planKey: string;
  /** Equal where such a plan at least holds the same constants. */
  readonly foldKey: string;

  constructor(readonly values: ReadonlyMap<string, string>) {
    const sorted = [...values].sort(([a], [b]) => (a < b ? -1 : 1));
    this.key = JSON.stringify(sorted);
    this.planKey = JSON.stringify(sorted.filter(([name]) => affectsPlans(name)));
    this.foldKey = FOLDED.map((name) => values.get(name) ?? '').join('\0');
    this.parseKey = READ_AT_PARSE.map((name) => values.get(name) ?? '').join('\0');
  }

  /** The values, and the keys that repeat them. */
  get bytes(): number {
    return 6 * this.key.length + 100 * this.values.size;
  }

  /** A null removes the setting. */
  with(changes: Iterable<readonly [string, string | null]>): SettingValues {
    const values = new Map(this.values);
    for (const [name, value] of changes) {
      if (value === null) values.delete(name);
      else values.set(name, value);
    }
    return new SettingValues(values);
  }

  /** What must be set, or with a null reset, to get here from `before`. */
  changesFrom(before: SettingValues): [string, string | null][] {
    const dropped = [...before.values.keys()].filter((name) => !this.values.has(name));
    const changed = [...this.values].filter(([name, value]) => before.values.get(name) !== value);
    return [...dropped.map((name): [string, null] => [name, null]), ...changed];
  }
}
