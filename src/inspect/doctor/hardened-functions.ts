import type { Relation } from '../../catalog/catalog.js';
import { displayName, isAllowed, ruleFor, type Scope } from '../../isolation/index.js';
import { Source } from '../../sql/source.js';
import { sharedRelations } from '../inspection.js';
import { abridged } from '../wording.js';
import type { Examination, Finding } from './finding.js';

/** Those that run with their caller's rights, and whose body can be read. */
const FUNCTIONS = `
  SELECT nspname::text AS schema, proname::text AS name, p.oid::regprocedure::text AS signature,
    coalesce(pg_get_function_sqlbody(p.oid), prosrc) AS body,
    EXISTS (SELECT FROM pg_trigger WHERE tgfoid = p.oid AND tgrelid = ANY ($1::oid[]) AND tgenabled <> 'D') AS triggered
  FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace JOIN pg_language l ON l.oid = prolang
  WHERE lanname IN ('sql', 'plpgsql') AND NOT prosecdef AND NOT starts_with(nspname, 'pg_')
    AND nspname NOT IN ('information_schema', 'partywall') AND NOT starts_with(nspname, $2)
    AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = p.tableoid AND objid = p.oid AND deptype = 'e')
  ORDER BY 3`;

const OWNERS_VIEWS = `SELECT oid FROM pg_class WHERE relkind = 'v' AND NOT EXISTS (
  SELECT FROM pg_options_to_table(reloptions) WHERE CASE option_name WHEN 'security_invoker' THEN option_value::bool END)`;

type Routine = { schema: string; name: string; signature: string; body: string; triggered: boolean };

interface Mention {
  readonly use: 'reads' | 'writes' | 'truncates' | 'calls';
  readonly schema: string | undefined;
  readonly name: string;
}

/** The names in a body, by the words around them. It is advice only: it misses SQL in strings, and `FROM a, b`'s b. */
function* mentionsIn(body: string): Iterable<Mention> {
  const source = new Source(body);
  const { tokens } = source;
  const nameAt = (index: number) => {
    const text = source.slice(tokens.start(index), tokens.end(index));
    return text.startsWith('"') ? text.slice(1, -1).replaceAll('""', '"') : text.toLowerCase();
  };
  for (let index = 0; index < tokens.count; index += 1) {
    if (tokens.is(index + 1, '.')) continue;
    const schema = tokens.is(index - 1, '.') ? nameAt(index - 2) : undefined;
    let before = index - (schema === undefined ? 1 : 3);
    if (tokens.is(before, 'only')) before -= 1;
    const follows = (...phrases: string[]) =>
      phrases.some((phrase) =>
        phrase.split(' ').every((word, at, all) => tokens.is(before - all.length + 1 + at, word)),
      );
    const use =
      (follows('truncate', 'truncate table') && 'truncates') ||
      (follows('insert into', 'merge into', 'delete from', 'update') && 'writes') ||
      (tokens.is(index + 1, '(') && 'calls') ||
      (follows('from', 'join', 'using', 'table') && 'reads');
    if (use) yield { use, schema, name: nameAt(index) };
  }
}

const isMeant = ({ schema, name }: Mention, object: { schema: string; name: string }) =>
  object.name === name && (schema ?? object.schema) === object.schema;

/** What the tenants' role would be denied, in words. */
function denial({ use }: Mention, relation: Relation, scope: Scope, ownersViews: ReadonlySet<number>) {
  const rule = ruleFor(relation, scope);
  const doing = `${use} ${displayName(relation)}`;
  if (use === 'calls' || relation.kind === 'sequence') return undefined;
  if (rule?.kind === 'hidden') return `${doing}, which is hidden`;
  if (rule?.kind === 'global') return use === 'reads' ? undefined : `${doing}, which is global`;
  if (relation.kind === 'view') return ownersViews.has(relation.oid) ? `${doing}, an owner's view` : undefined;
  if (!rule) return `${doing}, which has no rule`;
  return use === 'truncates' ? doing : undefined;
}

/** Trusted functions and triggers' functions that need more than `harden` grants, themselves or in what they call. */
export async function* brokenByHardening({ scope, owned, query }: Examination): AsyncIterable<Finding> {
  const rows = await query<Routine>(FUNCTIONS, [[...owned.keys()], scope.rules.schemaPrefix]);
  const ownersViews = new Set((await query<{ oid: number }>(OWNERS_VIEWS)).map(({ oid }) => oid));
  const relations = sharedRelations(scope.catalog).filter(({ extension }) => !extension);
  for (const routine of rows) {
    if (!routine.triggered && !isAllowed({ ...routine, builtIn: false, extension: undefined }, scope)) continue;
    const [reached, denied] = [new Set([routine]), new Set<string>()];
    for (const { body } of reached) {
      for (const mention of mentionsIn(body)) {
        if (mention.use === 'calls') for (const other of rows) if (isMeant(mention, other)) reached.add(other);
        for (const relation of relations.filter((other) => isMeant(mention, other))) {
          const why = denial(mention, relation, scope, ownersViews);
          if (why) denied.add(why);
        }
      }
    }
    if (denied.size === 0) continue;
    yield {
      check: 'broken-by-harden',
      severity: scope.rules.hardened ? 'warning' : 'note',
      subject: `function ${routine.signature}`,
      problem: `Under \`harden\` it fails with "permission denied" where it ${abridged([...denied], 3)}.`,
      fix: {
        advice:
          "Give such a table a tenant's rule, or make such a view `security_invoker`. Or make the function SECURITY DEFINER, if it stays within the tenant by itself.",
      },
    };
  }
}
