import { displayName, isAllowed, ruleFor } from '../../isolation/index.js';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';
import { callableRoutines, sharedRelations } from '../inspection.js';
import { counted, yamlName } from '../wording.js';
import type { Examination, Finding } from './finding.js';

interface Attachment {
  readonly kind: 'trigger' | 'rule' | 'default' | 'check';
  readonly name: string;
  readonly schema: string;
  readonly table: string;
  /** How many tenant schemas have the same. */
  readonly copies: number;
  readonly routine: { schema: string; name: string; extension: string | null } | null;
}

/** What runs when a tenant writes. Built-in functions have no entry in pg_depend, and a built-in trigger reads no table. */
const ATTACHMENTS = `
  WITH calls AS (SELECT classid, objid, refobjid FROM pg_depend WHERE refclassid = 'pg_proc'::regclass),
  attached(kind, name, relation, routine) AS (
    SELECT 'trigger', tgname, tgrelid, tgfoid FROM pg_trigger WHERE NOT tgisinternal AND tgenabled <> 'D' AND tgparentid = 0
      AND NOT starts_with(tgname, 'partywall_fence_')
    UNION SELECT 'rule', rulename, ev_class, NULL FROM pg_rewrite WHERE ev_type <> '1' AND ev_enabled <> 'D'
    UNION SELECT 'default', attname, adrelid, refobjid FROM pg_attrdef d
      JOIN pg_attribute ON attrelid = adrelid AND attnum = adnum JOIN calls ON classid = d.tableoid AND objid = d.oid
    UNION SELECT 'default', attname, attrelid, refobjid FROM pg_depend
      JOIN pg_attribute ON attrelid = objid AND attnum = objsubid
      WHERE classid = 'pg_class'::regclass AND refclassid = 'pg_proc'::regclass AND attgenerated <> ''
    UNION SELECT 'check', conname, conrelid, refobjid FROM pg_constraint k
      JOIN calls ON classid = k.tableoid AND objid = k.oid WHERE contype = 'c' AND conislocal)
  SELECT kind, name::text, min(n.nspname::text) AS schema, relname::text AS table, count(*)::int4 AS copies,
    (array_agg(CASE WHEN p.oid IS NOT NULL THEN json_build_object('schema', pn.nspname, 'name', proname, 'extension',
      (SELECT extname FROM pg_depend JOIN pg_extension e ON e.oid = refobjid
       WHERE classid = p.tableoid AND objid = p.oid AND deptype = 'e')) END ORDER BY n.nspname))[1] AS routine
  FROM attached JOIN pg_class c ON c.oid = relation JOIN pg_namespace n ON n.oid = relnamespace
  LEFT JOIN pg_proc p ON p.oid = routine LEFT JOIN pg_namespace pn ON pn.oid = pronamespace
  WHERE (relation = ANY ($1::oid[]) OR starts_with(n.nspname, $2)) AND pn.nspname IS DISTINCT FROM 'pg_catalog'
    AND NOT (kind = 'default' AND relispartition)
  GROUP BY kind, name, relname, proname, CASE WHEN NOT starts_with(n.nspname, $2) THEN n.nspname END ORDER BY 3, 4, 2`;

export async function* unfilteredCode({ scope, owned, query }: Examination): AsyncIterable<Finding> {
  const views = sharedRelations(scope.catalog).filter(({ kind }) => kind === 'view');
  const withWriters = sharedRelations(scope.catalog).filter((relation) => {
    const rule = ruleFor(relation, scope);
    return rule?.kind === 'global' && rule.writers;
  });
  const written = [...owned.keys(), ...[...views, ...withWriters].map(({ oid }) => oid)];
  for (const row of await query<Attachment>(ATTACHMENTS, [written, scope.rules.schemaPrefix])) {
    const { kind, name, routine, copies } = row;
    const table = { schema: row.schema, name: row.table };
    const elsewhere = copies > 1 ? ` and in ${counted(copies - 1, 'more tenant schema')}` : '';
    const common = { check: kind, subject: `${kind} ${name} on ${displayName(table)}${elsewhere}` };
    if (!routine) {
      const problem = "Its statements run unfiltered with the owner's rights, even under `hardened`.";
      const sql = `DROP RULE ${quoteIdentifier(name)} ON ${quoteQualified(table)};`;
      yield { ...common, severity: 'warning', problem, fix: { advice: 'Write it as a trigger, then:', sql } };
      continue;
    }
    const allowed = isAllowed({ ...routine, builtIn: false, extension: routine.extension ?? undefined }, scope);
    if (allowed && routine.extension) continue;
    const { hardened } = scope.rules;
    const runs = `It runs ${displayName(routine)}, which the proxy cannot filter`;
    yield {
      ...common,
      severity: allowed || hardened ? 'note' : 'warning',
      problem: hardened ? `${runs}; the policies do.` : `${runs}.`,
      fix:
        allowed || hardened
          ? { advice: 'Check that it changes no session setting, and stays within the tenant.' }
          : {
              advice:
                "Run `partywall harden` and set `hardened: true`. Or, if it stays within its row's tenant, trust it:",
              config: `functions: { trusted: [${yamlName(displayName(routine))}] }`,
            },
    };
  }
}

export function* trustedFunctions({ scope }: Examination): Iterable<Finding> {
  const trusted = callableRoutines(scope.catalog).filter((routine) => isAllowed(routine, scope));
  const names = [...new Set(trusted.map(displayName))];
  if (names.length === 0 || scope.rules.hardened) return;
  yield {
    check: 'trusted-function',
    severity: 'note',
    subject: counted(names.length, 'trusted function'),
    problem: `Nothing filters what is read or written by ${names.join(', ')}.`,
    fix: { advice: 'To have Postgres filter it, run `partywall harden` and set:', config: 'hardened: true' },
  };
}
