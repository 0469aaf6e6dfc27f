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

/** An immutable set of Postgres settings. Equal sets have equal keys. */
export class Settings {
  static readonly NONE = new Settings(new Map());

  readonly key: string;
  /** Equal where the same text parses to the same statement. */
  readonly parseKey: string;

  constructor(readonly values: ReadonlyMap<string, string>) {
    this.key = JSON.stringify([...values].sort(([a], [b]) => (a < b ? -1 : 1)));
    this.parseKey = READ_AT_PARSE.map((name) => values.get(name) ?? '').join('\0');
  }

  /** A null removes the setting. */
  with(changes: Iterable<readonly [string, string | null]>): Settings {
    const values = new Map(this.values);
    for (const [name, value] of changes) {
      if (value === null) values.delete(name);
      else values.set(name, value);
    }
    return new Settings(values);
  }

  /** What must be set, or with a null reset, to get here from `before`. */
  changesFrom(before: Settings): [string, string | null][] {
    const dropped = [...before.values.keys()].filter((name) => !this.values.has(name));
    const changed = [...this.values].filter(([name, value]) => before.values.get(name) !== value);
    return [...dropped.map((name): [string, null] => [name, null]), ...changed];
  }
}
