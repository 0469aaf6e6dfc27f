import type { QualifiedName } from '../../catalog/catalog.js';
import { quoteIdentifier, quoteLiteral, quoteQualified } from '../../sql/quote.js';
import { sql } from '../../sql/splicer.js';
import { spanOf } from '../../sql/tokens.js';
import { FOREIGN_ROW_MARKER } from '../foreign-row.js';
import { unseenColumn } from '../guards/seen-columns.js';
import { isTenantId, type TenantColumn } from '../guards/tenant-column.js';
import { qualifyTable } from '../names/relations.js';
import { displayName } from '../names/schemas.js';
import { Level } from '../query/level.js';
import { relationColumns } from '../query/output-columns.js';
import { nameItem, type Place, positionOf } from '../query/place.js';
import { walk } from '../query/walk.js';
import { missing, refuse } from '../refused.js';
import { refuseHiddenWrite } from '../roles/hidden-columns.js';
import { isCitusTable } from '../scope.js';
import { hasConditions, protectionOf } from '../writes/protection.js';
import { type CopiedTable, columnList, copiedColumns } from './copied-table.js';
import { canSplit, formatOf } from './copy-options.js';
import { stage } from './staging.js';

export function planCopyFrom(copied: CopiedTable, place: Place): void {
  const { copy, table, relation, span } = copied;
  const { draft, text } = place;
  const position = positionOf(table, place);
  if (relation.kind === 'view') {
    refuse('unsupported', '42809', `cannot copy to view "${relation.name}"`, {
      hint: 'Copy to its table, or use INSERT.',
      position,
    });
  }
  const access = { withDescendants: relation.kind === 'partitioned', position };
  const protection = protectionOf(relation, ['insert'], access, draft);
  const { tenant } = protection;
  draft.drawsSequences = true;
  draft.copyIn = { fillsTenant: false };
  visitCondition(copied, place);
  if (!tenant && !hasConditions(protection) && protection.hidden.length === 0 && !unseenColumn(relation, draft.scope)) {
    qualifyTable(table, relation, place);
    return;
  }

  const columns = copiedColumns(copied, draft.scope);
  refuseHiddenWrite(relation, columns, draft.scope, position);
  if (tenant) {
    const { name, baseType } = tenant.column;
    const field = () => ({
      column: name,
      type: displayName(baseType),
      format: formatOf(copy, draft.scope.catalog.serverVersion),
    });
    if (!columns.includes(name)) {
      columns.unshift(name);
      draft.copyIn = { fillsTenant: true, ...field() };
    } else if (tenant.fillsNull && canSplit(copy)) {
      draft.copyIn = { fillsTenant: false, nulls: { ...field(), place: columns.indexOf(name) } };
    }
  }
  for (const { name, type } of relation.columns) if (columns.includes(name)) draft.reach.assigned.add(type);
  const isStaged =
    hasConditions(protection) || (tenant && (draft.scope.rules.hardened || isCitusTable(relation, draft.scope)));
  const destination = isStaged ? stage(relation, columns, protection, place) : relation;
  text.replace(span, `${quoteQualified(destination)} (${columnList(columns)})`);
  if (tenant) checkEachRow(copied, destination, tenant, place);
}

function visitCondition({ copy, relation }: CopiedTable, place: Place): void {
  const item = nameItem({ name: relation.name, columns: relationColumns(relation) }, place.draft);
  walk(copy.whereClause, { ...place, level: Level.within(undefined, item) });
  const unseen = unseenColumn(relation, place.draft.scope);
  if (unseen && place.draft.named.has(unseen.name)) missing('42703', `column "${unseen.name}" does not exist`);
}

/** Postgres runs this on each row as it has read it, before any trigger. ON_ERROR does not cover it. */
function checkEachRow({ copy, stream }: CopiedTable, destination: QualifiedName, tenant: TenantColumn, place: Place) {
  const { text, draft } = place;
  const value = `${quoteQualified(destination)}.${quoteIdentifier(tenant.column.name)}`;
  const before = sql`CASE WHEN ${isTenantId(value, tenant, draft)} THEN `;
  const after = ` ELSE pg_catalog.current_setting(${quoteLiteral(FOREIGN_ROW_MARKER)})::pg_catalog.bool END`;
  const last = text.tokens.seek(stream) - 1;
  if (copy.whereClause) text.wrap(spanOf(text.tokens.seek(stream, 'where') + 1, last), sql`${before}(`, `)${after}`);
  else text.append(spanOf(last), sql` WHERE ${before}true${after}`);
}
