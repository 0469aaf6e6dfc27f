import { displayName, ruleFor } from '../../isolation/index.js';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';
import { abridged, counted } from '../wording.js';
import type { Examination, Finding, Fix, TenantTable } from './finding.js';

interface Key {
  readonly oid: number;
  readonly name: string;
  readonly kind: 'p' | 'u' | 'x' | null;
  /** Without the columns that are only included, which play no part in uniqueness. */
  readonly columns: string[];
  readonly definition: string;
  /** The start of `definition`, which ends where the list of columns opens. */
  readonly head: string;
  /** The database makes its values up, so they say nothing of a tenant. */
  readonly surrogate: boolean;
}

const KEYS = `
  SELECT indrelid AS oid, i.relname::text AS name, contype AS kind,
    ARRAY(SELECT attname::text FROM pg_attribute
          WHERE attrelid = indrelid AND attnum = ANY (indkey[0:indnkeyatts - 1])) AS columns,
    coalesce(pg_get_constraintdef(k.oid), pg_get_indexdef(indexrelid)) AS definition,
    CASE WHEN k.oid IS NULL THEN format('CREATE UNIQUE INDEX %I ON %s%s USING %I (',
      i.relname, CASE i.relkind WHEN 'I' THEN 'ONLY ' END, indrelid::regclass, amname) ELSE '' END AS head,
    indnkeyatts = 1 AND EXISTS (
      SELECT FROM pg_attribute WHERE attrelid = indrelid AND attnum = indkey[0]
        AND (attidentity <> '' OR atttypid = 'uuid'::regtype
             OR indisprimary AND (atthasdef OR attname = 'id'))) AS surrogate
  FROM pg_index JOIN pg_class i ON i.oid = indexrelid JOIN pg_am am ON am.oid = i.relam
  LEFT JOIN pg_constraint k ON conindid = indexrelid AND conrelid = indrelid AND contype IN ('p', 'u', 'x')
  WHERE indrelid = ANY ($1::oid[]) AND (indisunique OR indisexclusion) AND NOT i.relispartition ORDER BY 2`;

export async function* uniqueKeys({ scope, owned, query }: Examination): AsyncIterable<Finding> {
  const surrogates = new Set<string>();
  for (const key of await query<Key>(KEYS, [[...owned.keys()]])) {
    const relation = owned.get(key.oid);
    if (!relation || relation.kind === 'materialized-view') continue;
    const rule = ruleFor(relation, scope);
    const owning = rule?.kind === 'through' ? rule.columns : rule?.kind === 'column' ? [rule.column] : [];
    const [column, ...more] = owning.filter((name) => !key.columns.includes(name));
    if (column === undefined) continue;
    const table = { relation, column };
    if (key.surrogate) {
      surrogates.add(`${displayName(table.relation)}.${key.columns[0]}`);
      continue;
    }
    yield {
      check: key.kind === 'x' ? 'exclusion-constraint' : 'unique-key',
      severity: 'warning',
      subject: `${key.kind === 'x' ? 'exclusion constraint' : 'unique key'} ${key.name} on ${displayName(table.relation)}`,
      problem: `It omits ${table.column}, so one tenant's value blocks another's, and the error shows that it exists.`,
      fix: more.length === 0 ? widened(key, table) : { advice: `Add ${[column, ...more].join(', ')} to it.` },
    };
  }
  if (surrogates.size === 0) return;
  yield {
    check: 'surrogate-key',
    severity: 'note',
    subject: counted(surrogates.size, 'surrogate key'),
    problem: `A tenant that supplies its own value can learn whether it is taken in ${abridged([...surrogates], 20)}.`,
    fix: { advice: 'If that matters, use random ids, or put the tenant column first in the key.' },
  };
}

function widened({ name, kind, definition, head }: Key, { relation, column }: TenantTable): Fix {
  const [key, tenant] = [quoteIdentifier(name), quoteIdentifier(column)];
  if (kind === null) {
    const index = quoteQualified({ schema: relation.schema, name });
    const create = `CREATE UNIQUE INDEX ${key} ON ${quoteQualified(relation)} (${tenant}, ${definition.slice(head.length)}`;
    return { advice: 'Add the column:', sql: `BEGIN; DROP INDEX ${index}; ${create}; COMMIT;` };
  }
  // Only keywords stand before a constraint's first bracket.
  const open = definition.indexOf('(') + 1;
  const wider = `${definition.slice(0, open)}${tenant}${kind === 'x' ? ' WITH =' : ''}, ${definition.slice(open)}`;
  const sql = `ALTER TABLE ${quoteQualified(relation)} DROP CONSTRAINT ${key}, ADD CONSTRAINT ${key} ${wider};`;
  return kind === 'x'
    ? { advice: 'Add the column:', sql: `CREATE EXTENSION IF NOT EXISTS btree_gist; ${sql}` }
    : { advice: 'Add the column, here and in any foreign key or ON CONFLICT that names this key:', sql };
}
