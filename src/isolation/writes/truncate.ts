import type { TruncateStmt } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import { required, unwrapAll } from '../../sql/ast.js';
import { quoteQualified } from '../../sql/quote.js';
import { commaSeparated, type Sql, sql } from '../../sql/splicer.js';
import { spanOf } from '../../sql/tokens.js';
import { rowOf } from '../guards/row.js';
import { descendantsOf, parentsOf } from '../guards/table-rules.js';
import { resolveTable } from '../names/relations.js';
import { displayName } from '../names/schemas.js';
import { spellingOf } from '../own-role/relations.js';
import type { Command } from '../plan.js';
import { type Place, positionOf } from '../query/place.js';
import { expectOnly } from '../query/walk.js';
import { forbid, refuse, unsupported } from '../refused.js';
import { requireRestart } from '../roles/sequences.js';
import { allSchemas, ownRoleOf, type Scope, tenantSchema } from '../scope.js';
import { changeFilter, hasConditions } from './protection.js';
import { tableProtection } from './target.js';

const FIELDS = new Set<keyof TruncateStmt>(['relations', 'restart_seqs', 'behavior']);

interface Emptied {
  readonly relation: Relation;
  /** False under ONLY. */
  readonly inherits: boolean;
  readonly position?: number | undefined;
}

/** The tenant's own tables are truncated. From shared ones its rows are deleted, at once, so that foreign keys hold. */
export function planTruncate(truncate: TruncateStmt, place: Place): Command {
  expectOnly(truncate, FIELDS);
  const { draft, text } = place;
  const cascades = truncate.behavior === 'DROP_CASCADE';
  const listed = unwrapAll(truncate.relations, 'RangeVar').map((table) => ({
    relation: resolveTable(table, place),
    inherits: table.inh === true,
    position: positionOf(table, place),
  }));
  for (const table of listed) checkTable(table, place);

  const own: string[] = [];
  const deletions: Sql[] = [];
  for (const table of withReferrers(listed, cascades, draft.scope)) {
    const { relation, inherits } = table;
    const filter = changeFilter(relation, checkTable(table, place), rowOf({}, relation), place);
    const name = `${inherits ? '' : 'ONLY '}${spellingOf(relation)}`;
    draft.tables.add(displayName(relation));
    if (filter && truncate.restart_seqs) {
      forbid('statement', `permission denied to restart the sequences of table "${displayName(relation)}"`, {
        detail: 'All tenants draw from them.',
        hint: 'Leave out RESTART IDENTITY.',
      });
    }
    if (truncate.restart_seqs) requireRestart(relation, draft.scope);
    if (filter) deletions.push(sql`DELETE FROM ${name} WHERE ${filter}`);
    else own.push(name);
    if (!filter) draft.locks.set(relation, 'exclusive');
  }

  // The catalog does not hold the foreign keys of temporary tables, which only other temporary tables can have.
  // The tenant's own role may truncate nothing that is shared.
  const cascade =
    cascades && (ownRoleOf(draft.scope) || listed.every(({ relation }) => relation.schema === 'pg_temp'))
      ? ' CASCADE'
      : '';
  const truncation = `TRUNCATE ${own.join(', ')}${truncate.restart_seqs ? ' RESTART IDENTITY' : ''}${cascade}`;
  const last = deletions.pop();
  if (last && own.length > 0) draft.before.push(truncation);
  const others = commaSeparated(deletions.map((deletion, index) => sql`_pw${String(index)} AS (${deletion})`));
  let first = text.tokens.at(required(unwrapAll(truncate.relations, 'RangeVar')[0]).location);
  while (first > 0 && !text.tokens.is(first - 1, ';')) first -= 1;
  const statement = last ? [deletions.length > 0 ? sql`WITH ${others} ` : '', last] : truncation;
  text.replace(spanOf(first, text.tokens.seek(first) - 1), statement);
  draft.tag = 'TRUNCATE TABLE';
  draft.drawsSequences = true;
  return 'truncate';
}

function checkTable({ relation, inherits, position }: Emptied, place: Place) {
  if (!['table', 'partitioned', 'foreign'].includes(relation.kind)) {
    refuse('syntax', '42809', `"${relation.name}" is not a table`);
  }
  if (relation.kind === 'partitioned' && !inherits)
    refuse('syntax', '42809', 'cannot truncate only a partitioned table');
  const protection = tableProtection(relation, inherits, ['delete'], position, place);
  if ((protection.tenant || hasConditions(protection)) && relation.rewritesWrites) {
    unsupported(`table "${displayName(relation)}" cannot be truncated through the proxy`, {
      detail: 'TRUNCATE becomes a DELETE, which one of its rules could turn into something else.',
      hint: 'Use DELETE.',
      position,
    });
  }
  return protection;
}

/** Follows foreign keys as TRUNCATE does, and not as each key's ON DELETE would. */
function withReferrers(listed: readonly Emptied[], cascades: boolean, scope: Scope): Emptied[] {
  const { catalog } = scope;
  const ownSchema = tenantSchema(scope);
  const tables = allSchemas(scope)
    .flatMap(({ relations }) => [...relations.values()])
    .filter(({ foreignKeys }) => foreignKeys.length > 0);
  const covered = new Set<Relation>();
  const referable = new Set<string>();
  const ownChildren = (parent: Relation) =>
    [...(ownSchema?.relations.values() ?? [])].filter(({ parents }) =>
      parents.some(({ schema, name }) => schema === parent.schema && name === parent.name),
    );
  const cover = ({ relation, inherits }: Emptied) => {
    const family = new Set([relation, ...(inherits ? descendantsOf(relation, catalog) : [])]);
    if (inherits && relation.schema === ownSchema?.name) {
      for (const member of family) for (const child of ownChildren(member)) family.add(child);
    }
    for (const member of family) covered.add(member);
    // A key that refers to a partitioned table refers to each of its partitions.
    for (const member of family) {
      referable.add(quoteQualified(member));
      for (const parent of parentsOf(member, catalog)) if (parent.kind === 'partitioned') family.add(parent);
    }
  };
  const nextReferrer = () =>
    tables.find(
      (table) => !covered.has(table) && table.foreignKeys.some(({ target }) => referable.has(quoteQualified(target))),
    );

  const emptied = [...listed];
  emptied.forEach(cover);
  for (let relation = nextReferrer(); relation; relation = nextReferrer()) {
    if (!cascades) {
      unsupported('cannot truncate a table referenced in a foreign key constraint', {
        detail: `Table "${displayName(relation)}" references it.`,
        hint: 'Truncate that table at the same time, or use TRUNCATE ... CASCADE.',
      });
    }
    const referrer = { relation, inherits: relation.kind === 'partitioned' };
    emptied.push(referrer);
    cover(referrer);
  }
  return emptied;
}
