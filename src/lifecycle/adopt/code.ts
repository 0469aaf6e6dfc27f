// The database's own code that tenants can set off. Bodies are read as words, so this errs towards finding too much.
import type { RangeVar } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import { displayName, type Scope } from '../../isolation/index.js';
import { Source } from '../../sql/source.js';
import { stringsIn } from '../../widen/body-statements.js';
import { couldMean, type Mention, mentionsIn, wordsIn } from '../../widen/body-words.js';
import type { Edit } from '../../widen/definitions.js';
import type { Query } from '../../widen/keys.js';
import { filterQueries } from '../../widen/tenant-filters.js';
import type { TenantTable } from '../../widen/widen-keys.js';
import { allRelations } from './tables.js';

export interface Code {
  readonly label: string;
  readonly schema: string;
  /** What other code calls it by. A rule has no such name. */
  readonly name: string | null;
  readonly source: Source;
  readonly words: readonly string[];
  /** Those in the strings of a body with EXECUTE too, which no filter can reach. */
  readonly mentions: readonly Mention[];
  /** The writes that run it, as a trigger or a default. */
  readonly firedBy: readonly (readonly [verb: string, table: string])[];
  /** It is the function of row triggers on tenants' tables, and of no others. */
  readonly hasRow: boolean;
  /** Postgres runs it unasked, as a trigger, a rule, a default or the like. */
  readonly attached: boolean;
  /** Why it runs as an owner, whom no policy binds. */
  readonly unbound: string | null;
}

/** Whether the trigger `g` fires as an owner, for an action of the foreign key `k`. 2 is BEFORE, 8 DELETE, 16 UPDATE. */
const FIRED_BY_ACTION = `tgenabled <> 'D' AND (tgtype & 2 > 0 OR current_setting('server_version_num')::int4 >= 180000)
  AND (tgtype & 8 > 0 AND confdeltype = 'c' OR tgtype & 16 > 0 AND (cardinality(tgattr::int2[]) = 0 OR tgattr::int2[] && conkey)
    AND (confdeltype IN ('n', 'd') OR confupdtype IN ('c', 'n', 'd')))`;

/** A write reaches a table through its parent, a view, or a foreign key's action too. */
const FIRES = `fires (routine, target, verb) AS (
  SELECT tgfoid, tgrelid, verb FROM pg_trigger, (VALUES (4, 'insert'), (8, 'delete'), (16, 'update')) events (mask, verb)
  WHERE tgtype & mask > 0 AND NOT tgisinternal AND tgenabled <> 'D'
  UNION SELECT refobjid, adrelid, 'insert' FROM pg_attrdef a JOIN pg_depend ON classid = a.tableoid AND objid = a.oid
  WHERE refclassid = 'pg_proc'::regclass
  UNION SELECT routine, cause.* FROM fires, LATERAL (
    SELECT inhparent, verb FROM pg_inherits WHERE inhrelid = target
    UNION ALL SELECT ev_class, verb FROM pg_depend JOIN pg_rewrite r ON classid = r.tableoid AND objid = r.oid
    WHERE refclassid = 'pg_class'::regclass AND refobjid = target
    UNION ALL SELECT confrelid, 'delete' FROM pg_constraint WHERE conrelid = target
      AND (verb = 'delete' AND confdeltype = 'c' OR verb = 'update' AND confdeltype IN ('n', 'd'))
    UNION ALL SELECT confrelid, verb FROM pg_constraint WHERE conrelid = target AND verb = 'update' AND confupdtype = 'c') cause)`;

const CODE = `
  WITH RECURSIVE ${FIRES}
  SELECT pg_describe_object(p.tableoid, p.oid, 0) AS label, nspname::text AS schema, proname::text AS name,
    coalesce(pg_get_function_sqlbody(p.oid), prosrc) AS body,
    EXISTS (SELECT FROM pg_depend WHERE refclassid = 'pg_proc'::regclass AND refobjid = p.oid AND classid <> refclassid
      AND classid <> 'pg_event_trigger'::regclass) AS attached,
    CASE WHEN prosecdef THEN 'it is SECURITY DEFINER' ELSE (
      SELECT format('the action of foreign key %I fires it', min(conname::text)) FROM pg_trigger g
      JOIN pg_constraint k ON conrelid = tgrelid AND contype = 'f' AND confrelid = ANY ($2::oid[])
      WHERE tgfoid = p.oid AND ${FIRED_BY_ACTION} HAVING count(*) > 0) END AS unbound,
    to_json(ARRAY(SELECT ARRAY[verb, relname::text] FROM fires JOIN pg_class c ON c.oid = target WHERE routine = p.oid)) AS "firedBy",
    (SELECT bool_and(tgtype & 1 > 0 AND tgrelid = ANY ($3::oid[])) FROM pg_trigger WHERE tgfoid = p.oid) IS TRUE AS "hasRow"
  FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace JOIN pg_language l ON l.oid = prolang
  WHERE nspname = ANY ($1::name[]) AND lanname IN ('sql', 'plpgsql')
    AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_proc'::regclass AND objid = p.oid AND deptype = 'e')
  UNION ALL SELECT format('rule %I on %s', rulename, ev_class::regclass), '', NULL, pg_get_ruledef(oid), true, 'it is a rule',
    '[]', false
  FROM pg_rewrite WHERE ev_class = ANY ($2::oid[]) AND ev_enabled <> 'D' ORDER BY 1`;

function writes({ words, mentions }: Code, verb: string, table: string): boolean {
  if (!words.includes(verb)) return false;
  const ways = [verb, 'merge', ...(verb === 'update' && words.includes('conflict') ? ['insert'] : [])];
  return mentions.some(({ use, name }) => name === table && ways.includes(use));
}

/** With all the code that it calls or that its writes fire, which runs as the same role. */
function withCallees(roots: readonly Code[], all: readonly Code[]): Code[] {
  const reached = new Set(roots);
  for (const caller of reached) {
    const called = new Set(caller.mentions.filter(({ use }) => use === 'call').map(({ name }) => name));
    for (const code of all)
      if (called.has(code.name ?? '') || code.firedBy.some((write) => writes(caller, ...write))) reached.add(code);
  }
  return [...reached];
}

export async function readCode(query: Query, tables: ReadonlyMap<number, TenantTable>, { catalog, rules }: Scope) {
  const schemas = [...catalog.schemas.keys()].filter((name) => name !== 'pg_catalog' && name !== 'information_schema');
  const owned = [...tables].flatMap(([oid, { column, shared }]) =>
    column === rules.tenantColumn && !shared ? oid : [],
  );
  const rows = await query<Omit<Code, 'source' | 'words' | 'mentions'> & { body: string }>(CODE, [
    schemas,
    [...tables.keys()],
    owned,
  ]);
  const all = rows.map(({ body, ...code }) => {
    const source = new Source(body);
    const words = wordsIn(source);
    const built = words.includes('execute') ? mentionsIn(wordsIn(stringsIn(source))) : [];
    return { ...code, source, words, mentions: [...mentionsIn(words), ...built.map((it) => ({ ...it, at: -1 }))] };
  });
  const isTrusted = ({ schema, name }: Code) =>
    name !== null && (rules.trustedFunctions.has(name) || rules.trustedFunctions.has(displayName({ schema, name })));
  const roots = all.filter((code) => code.attached || isTrusted(code));
  return { all, reachable: withCallees(roots, all) };
}

/** Whether it reads or changes the rows that are there. A plain insert does not, and its rows get the right tenant. */
export const uses = ({ mentions }: Code, relation: Relation, { inserts = false } = {}): boolean =>
  mentions.some((it) => couldMean(it, relation) && it.use !== 'call' && (inserts || it.use !== 'insert'));

/** The code without the mentions that filters make harmless, and those filters. Only a row trigger knows its tenant. */
function filtered(code: Code, relations: readonly Relation[], scope: Scope): Code & { edits: readonly Edit[] } {
  const needsFilter = ({ schemaname, relname }: RangeVar) => {
    const named = allRelations(scope).filter(
      ({ schema, name }) => name === relname && schema === (schemaname ?? schema),
    );
    const meant = schemaname ? named : named.filter(({ schema }) => scope.rules.sharedSchemas.includes(schema));
    const isOwned = ({ oid, kind }: Relation) =>
      ['table', 'partitioned'].includes(kind) && relations.some((it) => it.oid === oid);
    return code.hasRow && meant.length > 0 && meant.every(isOwned);
  };
  const { edits, harmless } = filterQueries(code.source, scope.rules.tenantColumn, needsFilter);
  return { ...code, edits, mentions: code.mentions.filter(({ at }) => !harmless.has(at)) };
}

/** Code that would reach every tenant's rows of these relations, since it neither is held to one nor names the column. */
export function unboundCode(
  { all, reachable }: { all: readonly Code[]; reachable: readonly Code[] },
  relations: readonly Relation[],
  scope: Scope,
) {
  const column = scope.rules.tenantColumn;
  const [problems, warnings]: [string[], string[]] = [[], []];
  const filters = new Map<string, readonly Edit[]>();
  for (const root of reachable.filter(({ unbound }) => unbound !== null)) {
    const unaware = withCallees([root], all)
      .filter(({ words }) => !words.includes(column))
      .map((code) => filtered(code, relations, scope));
    const cause = `${root.label}: It runs as an owner, since ${root.unbound}`;
    for (const code of unaware) {
      filters.set(code.label, code.edits);
      const used = relations.filter((relation) => uses(code, relation)).map(displayName);
      const where = code.label === root.label ? 'it' : code.label;
      if (used.length > 0)
        problems.push(
          `${cause}, and would reach every tenant's rows of ${used.join(', ')}. Filter by ${column} in ${where}.`,
        );
      else if (code.words.includes('execute'))
        warnings.push(`${cause}, so the SQL that ${where} builds must filter by ${column} itself.`);
    }
  }
  return { problems, warnings, filters };
}
