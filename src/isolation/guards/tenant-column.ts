import type { Column, Relation } from '../../catalog/catalog.js';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';
import { type Hole, type Sql, sql } from '../../sql/splicer.js';
import type { Draft } from '../draft.js';
import { displayName } from '../names/schemas.js';
import type { TenantCheck } from '../plan.js';
import { EQUALS } from '../qualified-operators.js';
import { unsupported } from '../refused.js';
import type { Scope } from '../scope.js';

/** The column that says whose a row is, and how to compare it with a tenant's id. */
export interface TenantColumn {
  readonly relation: Relation;
  readonly column: Column;
  /** The type that the id is cast to. It has no length, so the cast cannot cut the id short. */
  readonly type: string;
  readonly equals: string;
  readonly family: TenantCheck['family'];
  /** In a write, NULL stands for the tenant's id. Not so in a `shared` table, where it means "no tenant's". */
  readonly fillsNull?: boolean;
}

type Comparison = Pick<TenantColumn, 'type' | 'equals' | 'family'>;

const BUILT_IN = new Map<string, readonly [type: string, family: TenantCheck['family']]>([
  ['int2', ['int2', 'integer']],
  ['int4', ['int4', 'integer']],
  ['int8', ['int8', 'integer']],
  ['numeric', ['numeric', 'integer']],
  ['uuid', ['uuid', 'uuid']],
  ['text', ['text', 'text']],
  ['varchar', ['text', 'text']],
  ['bpchar', ['bpchar', 'text']],
]);

export function tenantColumn(relation: Relation, column: Column, scope: Scope, position?: number): TenantColumn {
  const comparison =
    comparisonFor(column, scope) ??
    unsupported(`table "${displayName(relation)}" cannot be filtered by column "${column.name}"`, {
      detail: `The proxy cannot compare its type, ${displayName(column.baseType)}, with a tenant's id.`,
      hint: 'Under `tables`, give it a `column` that holds an integer, a uuid or text.',
      position,
    });
  return { relation, column, ...comparison };
}

function comparisonFor({ baseType }: Column, { catalog }: Scope): Comparison | undefined {
  if (baseType.schema === 'pg_catalog') {
    const known = BUILT_IN.get(baseType.name);
    return known && { type: `pg_catalog.${known[0]}`, equals: EQUALS, family: known[1] };
  }
  const schema = catalog.schemas.get(baseType.schema);
  const type = schema?.types.get(baseType.name);
  if (type?.kind === 'enum') return { type: quoteQualified(type), equals: EQUALS, family: 'text' };
  const operator = schema?.operators.get('=')?.find(({ left, right }) => left === type?.oid && right === type.oid);
  if (operator?.routine.extension !== 'citext') return undefined;
  return { type: quoteQualified(baseType), equals: `OPERATOR(${quoteIdentifier(baseType.schema)}.=)`, family: 'text' };
}

/** The operator that compares two values of a key. */
export const equalsFor = (column: Column, scope: Scope): string => comparisonFor(column, scope)?.equals ?? EQUALS;

export const tenantHole = ({ type }: TenantColumn, draft: Draft): Hole => draft.hole({ kind: 'tenant-id' }, type);

/** The condition that `value` is the tenant's id. */
export const isTenantId = (value: Sql, tenant: TenantColumn, draft: Draft): Sql =>
  sql`${value} ${tenant.equals} ${tenantHole(tenant, draft)}`;
