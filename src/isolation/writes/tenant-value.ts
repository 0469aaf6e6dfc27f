import type { Node } from '@pgsql/types';
import { unwrap } from '../../sql/ast.js';
import { quoteLiteral } from '../../sql/quote.js';
import { type Sql, sql } from '../../sql/splicer.js';
import type { Span } from '../../sql/tokens.js';
import { readConstant } from '../constants.js';
import type { Draft } from '../draft.js';
import { FOREIGN_ROW_MARKER } from '../foreign-row.js';
import { isTenantId, type TenantColumn, tenantHole } from '../guards/tenant-column.js';
import { displayName } from '../names/schemas.js';
import { operandOf, TEXT_CASTS } from '../operands.js';
import type { Operand, TenantCheck } from '../plan.js';
import type { Place } from '../query/place.js';

const CASTS: Record<TenantCheck['family'], readonly string[]> = {
  integer: ['int2', 'int4', 'int8'],
  uuid: ['uuid'],
  text: TEXT_CASTS,
};

/**
 * Rewrites a value bound for the tenant column. In each form the result is the tenant's id or an error: what the
 * client gave is only ever compared.
 */
export function guardTenantValue(value: Node, span: Span, tenant: TenantColumn, { draft, text }: Place): void {
  const hole = tenantHole(tenant, draft);
  if ('SetToDefault' in value) {
    text.replace(span, hole);
    return;
  }
  const operand = comparableOperand(value, tenant);
  if (!operand || (operand.kind === 'parameter' && draft.parametersUnseen)) {
    text.wrap(span, ...serverCheck(tenant, draft));
    return;
  }
  const { family, relation, column, fillsNull: allowsNull } = tenant;
  const isFilled = allowsNull && operand.kind === 'constant' && operand.value === null;
  if (!isFilled) draft.check({ operand, family, table: displayName(relation), column: column.name, allowsNull });
  if (operand.kind === 'constant') text.replace(span, hole);
  // The parameter stays, to keep its type. Uncast, one declared as `real` would make Postgres round the id.
  else text.wrap(span, sql`COALESCE(${hole}, CAST(`, ` AS ${tenant.type}))`);
}

/** Only Postgres can tell what `1.0` or `true` becomes in the column. */
function comparableOperand(value: Node, { family }: TenantColumn): Operand | undefined {
  let inner = value;
  while ('TypeCast' in inner && inner.TypeCast.arg) inner = inner.TypeCast.arg;
  const constant = unwrap(inner, 'A_Const');
  const isFraction = constant?.fval && !/^-?[1-9]\d*$/.test(readConstant(constant) ?? '');
  return constant?.boolval || isFraction ? undefined : operandOf(value, CASTS[family]);
}

/** What goes before and after an expression. */
export function serverCheck(tenant: TenantColumn, draft: Draft): [before: Sql, after: Sql] {
  const matches = isTenantId(` AS ${tenant.type})`, tenant, draft);
  const orNull = tenant.fillsNull ? ' IS NOT FALSE' : '';
  return ['CASE WHEN CAST(', sql`${matches}${orNull} THEN ${tenantHole(tenant, draft)} ELSE ${failure(tenant)} END`];
}

/** Fails when it is reached. `current_setting` is not immutable, so that is never while planning. */
export const failure = ({ type }: TenantColumn): string =>
  `pg_catalog.current_setting(${quoteLiteral(FOREIGN_ROW_MARKER)})::${type}`;
