import { displayName, ruleFor } from '../../isolation/index.js';
import { abridged, counted } from '../wording.js';
import type { Examination, Finding } from './finding.js';
import { sortTables, widened } from './widening.js';

interface Key {
  readonly oid: number;
  readonly name: string;
  readonly kind: 'p' | 'u' | 'x' | null;
  /** Without the columns that are only included, which play no part in uniqueness. */
  readonly columns: string[];
  /** The database makes its values up, so they say nothing of a tenant. */
  readonly surrogate: boolean;
}

const KEYS = `
  SELECT indrelid AS oid, i.relname::text AS name, contype AS kind,
    ARRAY(SELECT attname::text FROM pg_attribute
          WHERE attrelid = indrelid AND attnum = ANY (indkey[0:indnkeyatts - 1])) AS columns,
    indnkeyatts = 1 AND EXISTS (
      SELECT FROM pg_attribute WHERE attrelid = indrelid AND attnum = indkey[0]
        AND (attidentity <> '' OR atttypid = 'uuid'::regtype
             OR indisprimary AND (atthasdef OR attname = 'id'))) AS surrogate
  FROM pg_index JOIN pg_class i ON i.oid = indexrelid
  LEFT JOIN pg_constraint k ON conindid = indexrelid AND conrelid = indrelid AND contype IN ('p', 'u', 'x')
  WHERE indrelid = ANY ($1::oid[]) AND (indisunique OR indisexclusion) AND NOT i.relispartition ORDER BY 2`;

export async function* uniqueKeys(examination: Examination, earlier: readonly Finding[]): AsyncIterable<Finding> {
  const { scope, owned, query } = examination;
  const tables = sortTables(examination, earlier);
  const surrogates = new Set<string>();
  for (const key of await query<Key>(KEYS, [[...owned.keys()]])) {
    const relation = owned.get(key.oid);
    if (!relation || relation.kind === 'materialized-view') continue;
    const rule = ruleFor(relation, scope);
    const owning = rule?.kind === 'through' ? rule.columns : rule?.kind === 'column' ? [rule.column] : [];
    const [column, ...more] = owning.filter((name) => !key.columns.includes(name));
    if (column === undefined) continue;
    if (key.surrogate) {
      surrogates.add(`${displayName(relation)}.${key.columns[0]}`);
      continue;
    }
    const target = { table: key.oid, index: key.name };
    const advice = `Add ${[column, ...more].join(', ')} to it, if it need be unique only under one parent. Or give the table the tenant column, and add that.`;
    yield {
      target,
      check: key.kind === 'x' ? 'exclusion-constraint' : 'unique-key',
      severity: 'warning',
      subject: `${key.kind === 'x' ? 'exclusion constraint' : 'unique key'} ${key.name} on ${displayName(relation)}`,
      problem: `It omits ${column}, so one tenant's value blocks another's, and the error shows that it exists.`,
      fix: rule?.kind === 'through' ? { advice } : await widened(query, tables, target),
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
