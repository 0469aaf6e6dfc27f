import type { FuncCall, Node } from '@pgsql/types';
import type { Routine } from '../../catalog/catalog.js';
import { required } from '../../sql/ast.js';
import { callExtent } from '../../sql/extents.js';
import { IDENTIFIER_TYPES, type IdentifierType, TENANTLESS } from '../lists/builtins-describing.js';
import { operandOf, TEXT_CASTS } from '../operands.js';
import { EQUALS } from '../qualified-operators.js';
import type { Place } from '../query/place.js';
import { walk } from '../query/walk.js';
import { ownsDatabase, type Scope } from '../scope.js';
import { disguiseCall, trueSchema } from '../system/as-public.js';
import { correctCall } from '../system/unseen-definitions.js';
import { isOwnRelation, isVisibleIn } from '../system/visibility.js';
import { guardValue, lookUp, visibleOid, withValue } from './object-lookup.js';

/** Which argument names an object, and what takes its place. A negative index counts from the end. */
interface Guarded {
  readonly argument: number;
  readonly guard: (value: string, scope: Scope, args: readonly Node[]) => string;
}

/** An `open` function reads nothing of a tenant's. */
export type DescribingRule = Guarded | 'open';

const oidIn = (catalog: string, argument = 0): Guarded => ({
  argument,
  guard: (value, scope) => visibleOid([catalog], value, scope),
});

const named = (type: IdentifierType, argument = 0): Guarded => ({
  argument,
  guard: (value, scope) => lookUp(type, value, true, scope),
});

/** For a function that takes only a name: the object's true name goes in. */
const spelled = (type: IdentifierType, orFail: boolean): Guarded => ({
  argument: 0,
  guard: (value, scope) => `${lookUp(type, value, orFail, scope)}::pg_catalog.${type}::pg_catalog.text`,
});

const commented: Guarded = {
  argument: 0,
  guard(value, scope, [, second]) {
    const catalog = operandOf(second, [...TEXT_CASTS, 'name']);
    const usual = ['pg_class', 'pg_type', 'pg_proc', 'pg_namespace', 'pg_constraint'];
    return visibleOid(catalog?.kind === 'constant' ? [catalog.value ?? ''] : usual, value, scope);
  },
};

/** A shared relation's size counts every tenant's rows. */
const ownRelation: Guarded = {
  argument: 0,
  guard: (value, scope) =>
    withValue(
      lookUp('regclass', value, true, scope),
      'own',
      (oid) => `CASE WHEN ${isOwnRelation(oid, scope)} THEN ${oid} END`,
    ),
};

const thisDatabase: Guarded = {
  argument: -2,
  guard(value, scope) {
    const [text, current] = [`${value}::pg_catalog.text`, 'pg_catalog.current_database()::pg_catalog.text'];
    const oid = `CASE WHEN ${text} OPERATOR(pg_catalog.~) '^[0-9]+$' THEN ${text}::pg_catalog.oid END`;
    return `CASE WHEN ${text} ${EQUALS} ${current} OR ${isVisibleIn('pg_database', oid, scope)} THEN ${current} END`;
  },
};

const ownDatabase: Guarded = {
  argument: 0,
  guard: (value, scope, args) =>
    ownsDatabase(scope) ? `(${thisDatabase.guard(value, scope, args)})::pg_catalog.name` : 'NULL::pg_catalog.oid',
};

/** A computed name comes from the catalogs, along with a column that the tenant's namesake of that table may lack. */
const serialTable: Guarded = {
  argument: 0,
  guard(value, scope, [table]) {
    const exact = !scope.asPublic && !operandOf(table, TEXT_CASTS);
    return `${lookUp('regclass', value, true, scope, exact)}::pg_catalog.regclass::pg_catalog.text`;
  },
};

const namedSchema: Guarded = {
  argument: -2,
  guard: (value, scope) =>
    withValue(lookUp('regnamespace', asName(value), true, scope), 'schema', (oid) => trueSchema(oid, scope)),
};

const each = (names: string, rule: DescribingRule) => names.split(/\s+/).map((name) => [name, rule] as const);

/** A function that describes objects and is not here is refused. */
const RULES = new Map<string, DescribingRule>([
  ...[...TENANTLESS].map((name) => [name, 'open'] as const),
  ...each(
    `col_description pg_get_indexdef pg_get_partition_constraintdef pg_get_partkeydef pg_sequence_parameters
    pg_table_is_visible _pg_index_position`,
    oidIn('pg_class'),
  ),
  ...each(
    `pg_column_is_updatable pg_get_replica_identity_index pg_get_viewdef pg_index_column_has_property
    pg_index_has_property pg_partition_ancestors pg_partition_root pg_relation_is_publishable pg_relation_is_updatable
    row_security_active`,
    named('regclass'),
  ),
  ...each(
    `pg_function_is_visible pg_get_function_arg_default pg_get_function_arguments pg_get_function_identity_arguments
    pg_get_function_result pg_get_function_sqlbody pg_get_functiondef`,
    oidIn('pg_proc'),
  ),
  ...each(
    `pg_get_statisticsobjdef pg_get_statisticsobjdef_columns pg_get_statisticsobjdef_expressions
    pg_statistics_obj_is_visible`,
    oidIn('pg_statistic_ext'),
  ),
  ...each('format_type pg_type_is_visible', oidIn('pg_type')),
  ...each('pg_collation_actual_version pg_collation_is_visible', oidIn('pg_collation')),
  ...['conversion', 'opclass', 'operator', 'opfamily', 'ts_config', 'ts_dict', 'ts_parser', 'ts_template'].map(
    (kind) => [`pg_${kind}_is_visible`, oidIn(`pg_${kind}`)] as const,
  ),
  ...(Object.keys(IDENTIFIER_TYPES) as IdentifierType[]).map((type) => [`to_${type}`, spelled(type, false)] as const),
  ...each('obj_description shobj_description', commented),
  ...each('has_any_column_privilege has_sequence_privilege has_table_privilege', named('regclass', -2)),
  ...each('pg_indexes_size pg_relation_size pg_table_size pg_total_relation_size', ownRelation),
  ['pg_database_size', ownDatabase],
  ['pg_tablespace_size', { argument: 0, guard: () => 'NULL::pg_catalog.oid' }],
  ['has_column_privilege', named('regclass', -3)],
  ['has_database_privilege', thisDatabase],
  ['has_function_privilege', named('regprocedure', -2)],
  ['has_schema_privilege', namedSchema],
  ['has_type_privilege', named('regtype', -2)],
  ['oidvectortypes', { argument: 0, guard: visibleTypes }],
  ['pg_basetype', named('regtype')],
  ['pg_get_constraintdef', oidIn('pg_constraint')],
  ['pg_get_expr', oidIn('pg_class', 1)],
  ['pg_get_ruledef', oidIn('pg_rewrite')],
  ['pg_get_serial_sequence', serialTable],
  ['pg_get_triggerdef', oidIn('pg_trigger')],
  ['pg_is_other_temp_schema', oidIn('pg_namespace')],
]);

/** A schema's name is given bare here, where `regnamespace` would want it quoted. */
function asName(value: string): string {
  const isOid = `pg_catalog.pg_typeof(${value})::pg_catalog.text OPERATOR(pg_catalog.~) '^(oid|reg|integer|bigint)'`;
  return `(CASE WHEN ${isOid} THEN ${value}::pg_catalog.oid::pg_catalog.text ELSE pg_catalog.quote_ident(${value}::pg_catalog.text) END)`;
}

function visibleTypes(value: string, scope: Scope): string {
  const vector = `${value}::pg_catalog.oidvector`;
  const concealed = `SELECT FROM pg_catalog.unnest(${vector}) types(oid) WHERE NOT ${isVisibleIn('pg_type', 'types.oid', scope)}`;
  return `CASE WHEN NOT EXISTS (${concealed}) THEN ${vector} END`;
}

export const describingRule = (name: string): DescribingRule | undefined => RULES.get(name);

export function visitDescribingCall(call: FuncCall, routine: Routine, rule: DescribingRule, place: Place): void {
  const { draft, text } = place;
  const { args = [] } = call;
  walk(args, place);
  const { head, arguments: spans } = callExtent(text.tokens, call);
  const qualify = () => text.replace(head, `${routine.schema}.${routine.name}(`);
  if (rule === 'open') {
    qualify();
    return;
  }
  const guard = (value: string) => rule.guard(value, draft.scope, args);
  if (!correctCall(call, routine.name, rule.argument, guard, place)) {
    qualify();
    guardValue(args.at(rule.argument), required(spans.at(rule.argument)), guard, place);
  }
  disguiseCall(call, routine.name, place);
}
