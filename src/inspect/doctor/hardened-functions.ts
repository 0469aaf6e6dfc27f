import type { Relation } from '../../catalog/catalog.js';
import { IS_INVOKER } from '../../catalog/view-definitions.js';
import { displayName, isAllowed, ruleFor, type Scope } from '../../isolation/index.js';
import { Source } from '../../sql/source.js';
import { couldMean, type Mention, mentionsIn, wordsIn } from '../../widen/body-words.js';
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

const OWNERS_VIEWS = `SELECT oid FROM pg_class WHERE relkind = 'v' AND NOT ${IS_INVOKER}`;

type Routine = { schema: string; name: string; signature: string; body: string; triggered: boolean };

/** What the tenants' role would be denied, in words. */
function denial({ use }: Mention, relation: Relation, scope: Scope, ownersViews: ReadonlySet<number>) {
  const rule = ruleFor(relation, scope);
  const doing = `${use === 'read' || use === 'truncate' ? use : 'write'}s ${displayName(relation)}`;
  if (use === 'call' || use === 'listed' || relation.kind === 'sequence') return undefined;
  if (rule?.kind === 'hidden') return `${doing}, which is hidden`;
  if (rule?.kind === 'global') return use === 'read' ? undefined : `${doing}, which is global`;
  if (relation.kind === 'view') return ownersViews.has(relation.oid) ? `${doing}, an owner's view` : undefined;
  if (!rule) return `${doing}, which has no rule`;
  return use === 'truncate' ? doing : undefined;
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
      for (const mention of mentionsIn(wordsIn(new Source(body)))) {
        if (mention.use === 'call') for (const other of rows) if (couldMean(mention, other)) reached.add(other);
        for (const relation of relations.filter((other) => couldMean(mention, other))) {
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
