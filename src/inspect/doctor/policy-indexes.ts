import { displayName } from '../../isolation/index.js';
import type { Examination, Finding } from './finding.js';

// Postgres tests a condition ahead of a policy, as an index scan does, only if all that it calls is leakproof.
// Built-in functions are not in pg_depend, so an expression's are read from its stored tree.
const INDEXES = `
  SELECT indrelid AS "table", nspname::text AS schema, relname::text AS name,
    ARRAY(SELECT DISTINCT proname::text FROM regexp_matches(indexprs::text, ':(?:funcid|opfuncid) (\\d+)', 'g') id
          JOIN pg_proc p ON p.oid = id[1]::oid WHERE NOT proleakproof ORDER BY 1) AS functions,
    ARRAY(SELECT DISTINCT opcname::text FROM unnest(indclass::oid[]) class JOIN pg_opclass k ON k.oid = class
          WHERE NOT EXISTS (
            SELECT FROM pg_amop JOIN pg_operator o ON o.oid = amopopr JOIN pg_proc p ON p.oid = oprcode
            WHERE amopfamily = opcfamily AND amoplefttype = opcintype AND proleakproof) ORDER BY 1) AS classes
  FROM pg_index JOIN pg_class c ON c.oid = indexrelid JOIN pg_namespace n ON n.oid = relnamespace
  WHERE indrelid = ANY ($1::oid[]) AND NOT relispartition ORDER BY 2, 3`;

type Index = { table: number; schema: string; name: string; functions: string[]; classes: string[] };

export async function* indexesBehindPolicies({ scope, owned, query }: Examination): AsyncIterable<Finding> {
  if (!scope.rules.hardened || scope.rules.bindsOnlyCode) return;
  const tables = [...owned.values()].filter(({ kind }) => kind === 'table' || kind === 'partitioned');
  for (const index of await query<Index>(INDEXES, [tables.map(({ oid }) => oid)])) {
    const causes = [
      ...index.functions.map((name) => `${name}()`),
      ...index.classes.map((name) => `the operators of ${name}`),
    ];
    if (causes.length === 0) continue;
    yield {
      check: 'index-behind-policy',
      severity: 'note',
      subject: `index ${displayName(index)}`,
      problem: `Under \`hardened: true\`, tenants cannot search it by what is not leakproof: ${causes.join(', ')}.`,
      fix: {
        advice: 'Compare a plain column instead. Or have the policies bind only triggers and trusted functions:',
        config: 'hardened: code',
      },
    };
  }
}
