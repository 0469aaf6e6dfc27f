// Postgres does not follow a change of keys into functions, procedures and rules, and the proxy never sees their SQL.

import type { InsertStmt, RangeVar } from '@pgsql/types';
import type { Relation } from '../catalog/catalog.js';
import type { Scope } from '../isolation/index.js';
import { someNode, unwrapAll } from '../sql/ast.js';
import { quoteIdentifier } from '../sql/quote.js';
import { Source } from '../sql/source.js';
import { hazardsOf, resultHazard, type Surroundings } from './body-hazards.js';
import { type BodyStatement, conflictBrackets, statementsIn, stringsIn } from './body-statements.js';
import { wordsIn } from './body-words.js';
import { type Edit, edited, withoutItem } from './definitions.js';
import type { Key, Query } from './keys.js';
import type { Step } from './replace.js';
import { withoutFilters } from './tenant-filters.js';

interface Routine {
  readonly label: string;
  readonly language: string;
  readonly definition: string;
  /** Null where Postgres keeps it parsed, and prints it as part of the definition. */
  readonly body: string | null;
  /** For a parsed one, what takes its place while a column is dropped. */
  readonly standIn: string | null;
  readonly path: readonly string[];
  /** The relation whose rows it returns, or 0. */
  readonly result: number;
  /** The tables whose triggers run it, and their transition tables' names. */
  readonly tables: readonly number[];
  readonly transitions: readonly string[];
}

const ROUTINES = `
  SELECT pg_describe_object(p.tableoid, p.oid, 0) AS label, lanname::text AS language,
    rtrim(pg_get_functiondef(p.oid), E'\\n') AS definition, CASE WHEN prosqlbody IS NULL THEN prosrc END AS body,
    replace(pg_get_functiondef(p.oid), pg_get_function_sqlbody(p.oid), 'AS $$$$') AS "standIn",
    ARRAY(SELECT btrim(part, ' "') FROM pg_options_to_table(proconfig), string_to_table(option_value, ',') part
      WHERE option_name = 'search_path') AS path,
    (SELECT typrelid FROM pg_type WHERE oid = prorettype) AS result,
    ARRAY(SELECT tgrelid FROM pg_trigger WHERE tgfoid = p.oid) AS tables,
    ARRAY(SELECT unnest(ARRAY[tgoldtable, tgnewtable])::text FROM pg_trigger WHERE tgfoid = p.oid) AS transitions
  FROM pg_proc p JOIN pg_language l ON l.oid = prolang JOIN pg_namespace n ON n.oid = pronamespace
  WHERE nspname = ANY ($1::name[]) AND prokind IN ('f', 'p') AND lanname NOT IN ('c', 'internal') AND p.oid >= 16384
    AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = p.tableoid AND objid = p.oid AND deptype = 'e')
  UNION ALL
  SELECT pg_describe_object(r.tableoid, r.oid, 0), 'sql',
    'CREATE OR REPLACE' || rtrim(substr(pg_get_ruledef(r.oid), length('CREATE ')), ';'), NULL,
    format('CREATE OR REPLACE RULE %I AS ON DELETE TO %s DO NOTHING', rulename, ev_class::regclass), '{}', 0, '{}', '{}'
  FROM pg_rewrite r JOIN pg_class c ON c.oid = ev_class JOIN pg_namespace n ON n.oid = relnamespace
  WHERE nspname = ANY ($1::name[]) AND ev_type <> '1' AND r.oid >= 16384
  ORDER BY 1`;

export interface Change {
  /** The tenant column of each table that gains or loses it, by oid. */
  readonly columns: ReadonlyMap<number, string>;
  readonly direction: 'widen' | 'narrow';
  /** The steps that change the keys. They may restore a routine themselves, and the mending goes on from that. */
  readonly after: readonly Step[];
  /** Where only some of a table's keys are widened, those. An upsert on another is left alone. */
  readonly keys?: readonly Key[];
  /** More edits to make in bodies, by the routine's label. */
  readonly filters?: ReadonlyMap<string, readonly Edit[]>;
}

export interface Mending {
  readonly steps: Step[];
  /** A parsed upsert depends on every column of its table. So these go before a column is dropped, and `steps` after. */
  readonly standIns: Step[];
  /** What would fail. */
  readonly problems: string[];
  /** What might. */
  readonly warnings: string[];
}

/** Makes each conflict target follow its key, and names what else the change would break. `scope` is as it is before. */
export async function mendRoutines(query: Query, scope: Scope, change: Change): Promise<Mending> {
  const mending: Mending = { steps: [], standIns: [], problems: [], warnings: [] };
  if (change.columns.size === 0) return mending;
  const { schemas } = scope.catalog;
  const byOid = new Map(
    [...schemas.values()].flatMap(({ relations }) => [...relations.values()].map((it) => [it.oid, it])),
  );
  for (const routine of await query<Routine>(ROUTINES, [[...schemas.keys()]])) {
    const { label, body, standIn } = routine;
    const definition = change.after.findLast((step) => step.label === label)?.statements[0] ?? routine.definition;
    const examined = new Body(routine, new Source(body ?? definition), scope, change, byOid);
    examined.examine();
    examined.edits.push(
      ...(change.direction === 'narrow' ? withoutFilters(examined.source) : (change.filters?.get(label) ?? [])),
    );
    for (const kind of ['problems', 'warnings'] as const)
      for (const finding of examined[kind]) mending[kind].push(`${label}: ${finding}`);
    if (examined.edits.length === 0) continue;
    // A quoted body comes last, just inside its closing tag.
    const end = body === null ? definition.length : definition.lastIndexOf('$', definition.length - 2);
    const start = body === null ? 0 : end - body.length;
    const replacement = definition.slice(0, start) + edited(examined.source, examined.edits) + definition.slice(end);
    mending.steps.push({ label, statements: [UNCHECKED, replacement] });
    if (standIn) mending.standIns.push({ label, statements: [UNCHECKED, standIn] });
  }
  return mending;
}

/** The check would look names up on this session's path. */
const UNCHECKED = 'SET LOCAL check_function_bodies = off';

const signature = (columns: readonly string[]) => [...columns].sort().join('\0');

const BY_CONSTRAINT = 'Write ON CONFLICT ON CONSTRAINT, as keys keep their names.';

class Body {
  readonly edits: Edit[] = [];
  readonly problems = new Set<string>();
  readonly warnings = new Set<string>();

  constructor(
    readonly routine: Routine,
    readonly source: Source,
    readonly scope: Scope,
    readonly change: Change,
    readonly byOid: ReadonlyMap<number, Relation>,
  ) {}

  examine(): void {
    const { language, body } = this.routine;
    if (language !== 'sql' && language !== 'plpgsql') {
      if (this.#changedNames().some((name) => body?.toLowerCase().includes(name)))
        this.warnings.add(`It is in ${language}, which partywall cannot read. Check its upserts and its uses of *.`);
      return;
    }
    const statements = statementsIn(this.source);
    const unread = new Set(conflictBrackets(this.source.tokens));
    for (const statement of statements) {
      someNode(statement.tree, (node) => {
        if ('InsertStmt' in node) unread.delete(this.#mend(node.InsertStmt, statement));
        return false;
      });
    }
    if (unread.size > 0) this.warnings.add(`It has an upsert that partywall cannot parse. ${BY_CONSTRAINT}`);
    if (wordsIn(this.source).includes('execute')) this.#checkDynamicSql();
    // Postgres has spelt out the stars of a parsed body, and its groupings are mended with the keys.
    if (this.change.direction === 'narrow' || body === null) return;
    for (const table of this.routine.tables.length > 0 ? this.routine.tables : [0])
      this.#findHazards(statements, this.byOid.get(table));
  }

  #changedNames(): string[] {
    return [...this.change.columns.keys()].flatMap((oid) => this.byOid.get(oid)?.name.toLowerCase() ?? []);
  }

  #find({ schemaname, relname = '' }: RangeVar): Relation | undefined {
    const { catalog, rules } = this.scope;
    const path = schemaname ? [schemaname] : [...this.routine.path, ...rules.sharedSchemas];
    return path.flatMap((schema) => catalog.schemas.get(schema)?.relations.get(relname) ?? [])[0];
  }

  /** Gives the token at which its conflict target opens. */
  #mend({ relation = {}, onConflictClause }: InsertStmt, { first }: BodyStatement): number {
    const { indexElems, location = 0 } = onConflictClause?.infer ?? {};
    if (!indexElems) return -1;
    const { tokens } = this.source;
    const open = tokens.at(tokens.start(first) + location);
    const table = this.#find(relation);
    if (table?.kind === 'view') this.warnings.add(`It upserts into view ${table.name}, whose table's keys may change.`);
    const column = this.change.columns.get(table?.oid ?? 0);
    if (column === undefined) return open;
    const names = unwrapAll(indexElems, 'IndexElem').map(({ name = '' }) => name);
    const isTarget = (key: Key) =>
      key.table === table?.oid && key.kind !== 'foreign key' && signature(key.columns) === signature(names);
    if (this.change.keys?.some(isTarget) === false) return open;
    const place = names.indexOf(column);
    if (this.change.direction === 'narrow') {
      if (place >= 0 && indexElems.length > 1) this.edits.push(withoutItem(tokens, open, place));
    } else if (place < 0) {
      if (this.routine.language === 'plpgsql' && wordsIn(new Source(this.routine.definition)).includes(column))
        this.problems.add(`Its parameter ${column} would make the mended upsert ambiguous. ${BY_CONSTRAINT}`);
      this.edits.push([tokens.start(open + 1), tokens.start(open + 1), `${quoteIdentifier(column)}, `]);
    }
    return open;
  }

  #checkDynamicSql(): void {
    const built = stringsIn(this.source);
    if (conflictBrackets(built.tokens).length === 0) return;
    const words = new Set(wordsIn(built));
    const isWide = [...this.change.columns.values()].some((column) => words.has(column.toLowerCase()));
    if (isWide === (this.change.direction === 'widen')) return;
    const findings = this.#changedNames().some((name) => words.has(name)) ? this.problems : this.warnings;
    findings.add(`It builds an upsert as a string, which partywall cannot mend. ${BY_CONSTRAINT}`);
  }

  #findHazards(statements: readonly BodyStatement[], triggeredBy: Relation | undefined): void {
    const { result, transitions } = this.routine;
    const around: Surroundings = {
      find: (table) => (transitions.includes(table.relname ?? '') ? triggeredBy : this.#find(table)),
      gainsColumn: (relation) => {
        const column = this.change.columns.get(relation?.oid ?? 0);
        return column !== undefined && !relation?.columns.some(({ name }) => name === column);
      },
      triggeredBy,
    };
    for (const { tree, first } of statements) {
      const isResult = this.source.tokens.is(first - 1, 'query');
      const ofResult = isResult ? resultHazard(tree, this.byOid.get(result), around) : undefined;
      for (const hazard of [...hazardsOf(tree, around), ofResult]) if (hazard) this.problems.add(hazard);
    }
  }
}
