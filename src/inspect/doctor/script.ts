import type { Key } from '../../widen/keys.js';
import { mendRoutines } from '../../widen/routine-bodies.js';
import { type Widening, widenKeys } from '../../widen/widen-keys.js';
import type { Examination, Finding } from './finding.js';
import { isKeyOf, sortTables, statementsOf } from './widening.js';

/** One transaction, and the findings that it leaves to a person. */
export interface Script {
  readonly statements: readonly string[];
  readonly left: readonly Finding[];
}

/** The proxy widens a client's conflict target, but never sees one in a function or a rule. */
async function mendedUpserts({ query, scope, filtered }: Examination, { keys, steps }: Widening): Promise<string[]> {
  const columns = new Map(
    [...filtered].flatMap(([oid, { column }]) => (keys.some(({ table }) => table === oid) ? [[oid, column]] : [])),
  );
  const mending = await mendRoutines(query, scope, { columns, keys, direction: 'widen', after: steps });
  const notes = [...mending.problems, ...mending.warnings].map((note) => `-- Check ${note.replaceAll(/[\r\n]/g, ' ')}`);
  return [...notes, ...new Set(statementsOf(mending))];
}

/** The fixes that take no decision: NOT NULL, wider keys, and indexes. */
export async function fixScript(examination: Examination, findings: readonly Finding[]): Promise<Script> {
  const { ready, obstacles } = sortTables(examination, findings);
  const withSql = findings.filter(({ fix }) => fix.sql !== undefined);
  const ofKind = (...checks: string[]) => withSql.filter(({ check }) => checks.includes(check));
  const tableOf = ({ target }: Finding) => target?.table ?? 0;

  const nullable = ofKind('nullable-column').filter((finding) => !obstacles.has(tableOf(finding)));
  const keys = ofKind('unique-key', 'exclusion-constraint', 'foreign-key', 'cascading-key').filter((finding) =>
    ready.has(tableOf(finding)),
  );
  const widened = new Set<Key>();
  const widening = await widenKeys(examination.query, ready, (key) => {
    const isWanted = keys.some(({ target }) => isKeyOf(key, target));
    if (isWanted) widened.add(key);
    return isWanted;
  });
  // A widened key starts with the tenant column, so it serves as that index.
  const indexed = new Set(
    [...widening.addedKeys, ...[...widened].filter((key) => key.kind !== 'foreign key' && key.referable)].map(
      ({ table }) => table,
    ),
  );
  const unindexed = ofKind('unindexed-column', 'unindexed-key');
  const indexes = unindexed
    .filter((finding) => !indexed.has(tableOf(finding)))
    .map(({ fix }) => fix.sql?.replace(/^CREATE INDEX CONCURRENTLY/, 'CREATE INDEX') ?? '');

  const mended = new Set([...nullable, ...keys, ...unindexed]);
  const statements = [
    ...nullable.map(({ fix }) => fix.sql ?? ''),
    ...statementsOf(widening),
    ...(await mendedUpserts(examination, widening)),
    ...indexes,
  ];
  const start = ['BEGIN;', 'SET LOCAL search_path = pg_catalog;', "SET LOCAL lock_timeout = '5s';"];
  return {
    statements: statements.length > 0 ? [...start, ...statements, 'COMMIT;'] : [],
    left: findings.filter((finding) => finding.severity !== 'note' && !mended.has(finding)),
  };
}
