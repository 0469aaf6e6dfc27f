// The database's own code that tenants can set off. Bodies are read as words, so this errs towards finding too much.
import type { Relation } from '../../catalog/catalog.js';
import { displayName, type Scope } from '../../isolation/index.js';
import { parseNameString } from '../../sql/name-string.js';
import { Source } from '../../sql/source.js';
import type { Query } from '../../widen/keys.js';

export interface Code {
  readonly label: string;
  readonly schema: string;
  /** What other code calls it by. A rule has no such name. */
  readonly name: string | null;
  readonly words: readonly string[];
  /** Postgres runs it unasked, as a trigger, a rule, a default or the like. */
  readonly attached: boolean;
  /** Why it runs as an owner, whom no policy binds. */
  readonly unbound: string | null;
}

/** Whether the trigger `g` fires as an owner, for an action of the foreign key `k`. 2 is BEFORE, 8 DELETE, 16 UPDATE. */
const FIRED_BY_ACTION = `tgenabled <> 'D' AND (tgtype & 2 > 0 OR current_setting('server_version_num')::int4 >= 180000)
  AND (tgtype & 8 > 0 AND confdeltype = 'c' OR tgtype & 16 > 0 AND (cardinality(tgattr::int2[]) = 0 OR tgattr::int2[] && conkey)
    AND (confdeltype IN ('n', 'd') OR confupdtype IN ('c', 'n', 'd')))`;

const CODE = `
  SELECT 'function ' || p.oid::regprocedure AS label, nspname::text AS schema, proname::text AS name,
    coalesce(pg_get_function_sqlbody(p.oid), prosrc) AS body,
    EXISTS (SELECT FROM pg_depend WHERE refclassid = 'pg_proc'::regclass AND refobjid = p.oid AND classid <> refclassid
      AND classid <> 'pg_event_trigger'::regclass) AS attached,
    CASE WHEN prosecdef THEN 'it is SECURITY DEFINER' ELSE (
      SELECT format('the action of foreign key %I fires it', min(conname::text)) FROM pg_trigger g
      JOIN pg_constraint k ON conrelid = tgrelid AND contype = 'f' AND confrelid = ANY ($2::oid[])
      WHERE tgfoid = p.oid AND ${FIRED_BY_ACTION} HAVING count(*) > 0) END AS unbound
  FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace JOIN pg_language l ON l.oid = prolang
  WHERE nspname = ANY ($1::name[]) AND lanname IN ('sql', 'plpgsql')
    AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_proc'::regclass AND objid = p.oid AND deptype = 'e')
  UNION ALL SELECT format('rule %I on %s', rulename, ev_class::regclass), '', NULL, pg_get_ruledef(oid), true, 'it is a rule'
  FROM pg_rewrite WHERE ev_class = ANY ($2::oid[]) AND ev_enabled <> 'D' ORDER BY 1`;

function wordsOf(body: string): string[] {
  const source = new Source(body);
  const { tokens } = source;
  return Array.from({ length: tokens.count }, (_, at) => {
    const text = source.slice(tokens.start(at), tokens.end(at));
    return parseNameString(text)?.[0] ?? text;
  });
}

/** With all the code that it calls. */
function withCallees(roots: readonly Code[], all: readonly Code[]): Code[] {
  const reached = new Set(roots);
  for (const { words } of reached) {
    const called = new Set(words.filter((_, at) => words[at + 1] === '('));
    for (const code of all) if (code.name !== null && called.has(code.name)) reached.add(code);
  }
  return [...reached];
}

export async function readCode(query: Query, tenantTables: readonly number[], { catalog, rules }: Scope) {
  const schemas = [...catalog.schemas.keys()].filter((name) => name !== 'pg_catalog' && name !== 'information_schema');
  const rows = await query<Omit<Code, 'words'> & { body: string }>(CODE, [schemas, tenantTables]);
  const all = rows.map(({ body, ...code }) => ({ ...code, words: wordsOf(body) }));
  const isTrusted = ({ schema, name }: Code) =>
    name !== null && (rules.trustedFunctions.has(name) || rules.trustedFunctions.has(displayName({ schema, name })));
  const roots = all.filter((code) => code.attached || isTrusted(code));
  return { all, reachable: withCallees(roots, all) };
}

const BEFORE_A_TABLE = new Set(['from', 'join', 'update', 'using', 'only', 'table', 'truncate', 'into', ',', '(']);

/** Whether it reads or changes the rows that are there. A plain insert does not, and its rows get the right tenant. */
export const uses = ({ words }: Code, { schema, name }: Relation, { inserts = false } = {}): boolean =>
  words.some((word, at) => {
    if (word !== name || words[at + 1] === '.') return false;
    const before = words[at - 1] === '.' && words[at - 2] === schema ? at - 3 : at - 1;
    return words[before - 1] === 'insert' ? inserts : BEFORE_A_TABLE.has(words[before] ?? '');
  });

/** Code that would reach every tenant's rows of these relations, since it neither is held to one nor names the column. */
export function unboundCode(
  { all, reachable }: { all: readonly Code[]; reachable: readonly Code[] },
  relations: readonly Relation[],
  column: string,
) {
  const [problems, warnings]: [string[], string[]] = [[], []];
  for (const root of reachable.filter(({ unbound }) => unbound !== null)) {
    const unaware = withCallees([root], all).filter(({ words }) => !words.includes(column));
    const used = relations.filter((relation) => unaware.some((code) => uses(code, relation))).map(displayName);
    const cause = `${root.label}: It runs as an owner, since ${root.unbound}`;
    if (used.length > 0) {
      problems.push(`${cause}, and would reach every tenant's rows of ${used.join(', ')}. Filter by ${column} in it.`);
    } else if (unaware.some(({ words }) => words.includes('execute'))) {
      warnings.push(`${cause}, so the SQL that it builds must filter by ${column} itself.`);
    }
  }
  return { problems, warnings };
}
