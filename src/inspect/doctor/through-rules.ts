import { chainOf, displayName, parentsOf, ruleFor, type Step } from '../../isolation/index.js';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';
import type { Examination, Finding } from './finding.js';
import { countRows } from './stray-rows.js';

const chains = ({ scope, owned }: Examination) =>
  [...owned.values()]
    .filter((relation) => ruleFor(relation, scope)?.kind === 'through')
    .filter((relation) => !parentsOf(relation, scope.catalog).some(({ oid }) => owned.has(oid)))
    .map((relation) => ({ relation, chain: chainOf(relation, scope) }));

export function* brokenChains(examination: Examination): Iterable<Finding> {
  for (const { relation, chain } of chains(examination)) {
    if (!('problem' in chain)) continue;
    yield {
      check: 'broken-through',
      severity: 'error',
      subject: `table ${displayName(relation)}`,
      problem: `Its \`through\` rule cannot be followed, so tenants are refused. ${chain.problem}`,
      fix: { advice: 'Name the columns of a foreign key that leads to a table with a tenant column.' },
    };
  }
}

export async function* throughRules(examination: Examination): AsyncIterable<Finding> {
  for (const { chain } of chains(examination)) {
    const step = 'problem' in chain ? undefined : chain.steps[0];
    if (!step) continue;
    yield* unindexedKey(examination, step);
    yield* orphans(examination, step);
    yield* otherKeys(examination, step);
  }
}

const INDEXED = `
  SELECT FROM pg_index JOIN pg_attribute ON attrelid = indrelid AND attnum = indkey[0]
  WHERE indrelid = $1 AND attname = ANY ($2::name[]) AND indisvalid AND indpred IS NULL`;

async function* unindexedKey({ query }: Examination, { child, key }: Step): AsyncIterable<Finding> {
  if ((await query(INDEXED, [child.oid, key.columns])).length > 0) return;
  const how = child.kind === 'partitioned' ? '' : ' CONCURRENTLY';
  yield {
    check: 'unindexed-key',
    severity: 'note',
    subject: `foreign key ${key.name} on ${displayName(child)}`,
    problem: "No index starts with the `through` key, so one tenant's scan reads every tenant's rows.",
    fix: {
      advice: 'Index it:',
      sql: `CREATE INDEX${how} ON ${quoteQualified(child)} (${key.columns.map(quoteIdentifier).join(', ')});`,
    },
  };
}

function orphans(examination: Examination, { child, key, parent }: Step): AsyncIterable<Finding> {
  const join = key.columns.map(
    (name, at) => `c.${quoteIdentifier(name)} = p.${quoteIdentifier(key.targetColumns[at] ?? '')}`,
  );
  const from = `${quoteQualified(child)} c WHERE NOT EXISTS (SELECT FROM ${quoteQualified(parent)} p WHERE ${join.join(' AND ')})`;
  return countRows(examination, { relation: child }, from, {
    check: 'orphan-rows',
    severity: 'warning',
    which: `of no tenant (${key.columns.join(', ')} is NULL, or not in ${displayName(parent)})`,
    advice: 'Give them a parent, or delete them.',
  });
}

/** Only the rule's own key is checked on a write, and such a table has no tenant column to add to the others. */
function* otherKeys({ owned }: Examination, { child, key }: Step): Iterable<Finding> {
  const roots = [...owned.values()].filter(({ parents }) => parents.length === 0).map(displayName);
  for (const { name, columns, target } of child.foreignKeys) {
    if (!roots.includes(displayName(target)) || key.columns.every((column) => columns.includes(column))) continue;
    yield {
      check: 'foreign-key',
      severity: 'warning',
      subject: `foreign key ${name} on ${displayName(child)}`,
      problem: `It is not the \`through\` key, so a row can point at another tenant's row in ${displayName(target)}, and learn that it exists.`,
      fix: { advice: 'If that matters, give the table the tenant column, and add that to both ends of each key.' },
    };
  }
}
