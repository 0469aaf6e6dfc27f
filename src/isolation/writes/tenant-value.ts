import type { Node } from '@pgsql/types';
import { unwrap } from '../../sql/ast.js';
import { quoteLiteral } from '../../sql/quote.js';
import { type Sql, sql } from '../../sql/splicer.js';
import type { Span } from '../../sql/tokens.js';
import { readConstant } from '../constants.js';
import type { Draft } from '../draft.js';
import { FOREIGN_ROW_MARKER, failUnless } from '../foreign-row.js';
import { isTenantId, type TenantColumn, tenantHole } from '../guards/tenant-column.js';
import { displayName } from '../names/schemas.js';
import { operandOf, TEXT_CASTS } from '../operands.js';
import type { Operand, TenantCheck } from '../plan.js';
import type { Place } from '../query/place.js';
import { isCitusTable } from '../scope.js';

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
  const source = checkInProxy(value, tenant, draft);
  if (!source) text.wrap(span, ...serverCheck(tenant, draft));
  else if (source === 'constant') text.replace(span, hole);
  // The parameter stays, to keep its type. Uncast, one declared as `real` would make Postgres round the id.
  else text.wrap(span, sql`COALESCE(${hole}, CAST(`, ` AS ${tenant.type}))`);
}

/** Has the proxy compare the value with the tenant's id, and gives its kind. Undefined if only Postgres can. */
export function checkInProxy(value: Node, tenant: TenantColumn, draft: Draft): Operand['kind'] | undefined {
  if ('SetToDefault' in value) return 'constant';
  const operand = comparableOperand(value, tenant);
  if (!operand || (operand.kind === 'parameter' && draft.parametersUnseen)) return undefined;
  const { family, relation, column, fillsNull: allowsNull } = tenant;
  const isFilled = allowsNull && operand.kind === 'constant' && operand.value === null;
  if (!isFilled) draft.check({ operand, family, table: displayName(relation), column: column.name, allowsNull });
  return operand.kind;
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
  const hole = tenantHole(tenant, draft);
  if (!isCitusTable(tenant.relation, draft.scope))
    return ['CASE WHEN CAST(', sql`${matches}${orNull} THEN ${hole} ELSE ${failure(tenant)} END`];
  const [before, after] = failUnless(FOREIGN_ROW_MARKER, true);
  return [`CASE WHEN ${before}CAST(`, sql`${matches}${orNull}${after} THEN ${hole} ELSE ${hole} END`];
}

/** Fails when it is reached. `current_setting` is not immutable, so that is never while planning. */
export const failure = ({ type }: TenantColumn): string =>
  `pg_catalog.current_setting(${quoteLiteral(FOREIGN_ROW_MARKER)})::${type}`;
