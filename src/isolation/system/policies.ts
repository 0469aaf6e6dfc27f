import type { QualifiedName, Relation } from '../../catalog/catalog.js';
import { EQUALS } from '../qualified-operators.js';
import type { Scope } from '../scope.js';
import { COUNTING_VIEWS } from './masks.js';
import {
  filtered,
  GUARD_ALIAS,
  isCurrentDatabase,
  isVisibleIn,
  isVisibleObject,
  isVisibleSchema,
  isVisibleSchemaName,
} from './visibility.js';

/** A condition on a row, given the SQL that qualifies its columns. */
export type Filter = (row: string, scope: Scope, relation: Relation) => string;

/** An `empty` relation can be queried and has no rows, so that tools which look at it carry on. */
export type Policy = 'open' | 'empty' | 'refused' | Filter;

const all =
  (...filters: readonly Filter[]): Filter =>
  (...given) =>
    filters.map((filter) => filter(...given)).join(' AND ');

const inSchema =
  (column: string): Filter =>
  (row, scope) =>
    isVisibleSchema(`${row}.${column}`, scope);

/** Postgres plans this as a join, so it suits the catalogs that grow with the number of tenants. */
const belongsTo =
  (catalog: string, schemaColumn: string) =>
  (column: string): Filter =>
  (row, scope) => {
    const owners = filtered(catalog, (owner) => isVisibleSchema(`${owner}.${schemaColumn}`, scope));
    return `EXISTS (SELECT FROM ${owners} WHERE ${GUARD_ALIAS}${catalog}.oid ${EQUALS} ${row}.${column})`;
  };

const ofRelation = belongsTo('pg_class', 'relnamespace');
const ofType = belongsTo('pg_type', 'typnamespace');
const ofFunction = belongsTo('pg_proc', 'pronamespace');
const ofFamily = belongsTo('pg_opfamily', 'opfnamespace');

/** The column may also be 0, for none. */
const mentions =
  (catalog: string, column: string): Filter =>
  (row, scope) =>
    isVisibleIn(catalog, `${row}.${column}`, scope);

const about =
  (classColumn: string, column: string): Filter =>
  (row, scope) =>
    isVisibleObject(`${row}.${classColumn}`, `${row}.${column}`, scope);

/** For a view that spells its schemas out: each of them must be visible. */
const bySchemaNames: Filter = (row, scope, { columns }) =>
  columns
    .filter(({ name }) => name.endsWith('_schema') || ['nspname', 'schemaname', 'schema_name'].includes(name))
    .map(({ name }) => `(${row}.${name} IS NULL OR ${isVisibleSchemaName(`${row}.${name}`, scope)})`)
    .join(' AND ') || 'false';

const each = (names: string, policy: Policy) => Object.fromEntries(names.split(/\s+/).map((name) => [name, policy]));

const PG_CATALOG: Readonly<Record<string, Policy>> = {
  pg_aggregate: ofFunction('aggfnoid'),
  pg_amop: all(ofFamily('amopfamily'), mentions('pg_operator', 'amopopr')),
  pg_amproc: all(ofFamily('amprocfamily'), mentions('pg_proc', 'amproc')),
  pg_attrdef: ofRelation('adrelid'),
  pg_attribute: ofRelation('attrelid'),
  pg_cast: all(mentions('pg_type', 'castsource'), mentions('pg_type', 'casttarget'), mentions('pg_proc', 'castfunc')),
  pg_class: inSchema('relnamespace'),
  pg_collation: inSchema('collnamespace'),
  pg_constraint: all(inSchema('connamespace'), mentions('pg_class', 'confrelid')),
  pg_conversion: inSchema('connamespace'),
  pg_database: (row) => isCurrentDatabase(`${row}.datname`),
  pg_default_acl: mentions('pg_namespace', 'defaclnamespace'),
  pg_depend: all(about('classid', 'objid'), about('refclassid', 'refobjid')),
  pg_description: about('classoid', 'objoid'),
  pg_enum: ofType('enumtypid'),
  pg_extension: inSchema('extnamespace'),
  pg_foreign_table: ofRelation('ftrelid'),
  pg_index: ofRelation('indrelid'),
  pg_inherits: all(ofRelation('inhrelid'), ofRelation('inhparent')),
  pg_init_privs: about('classoid', 'objoid'),
  pg_locks: (row, scope) =>
    `${row}.pid ${EQUALS} pg_catalog.pg_backend_pid() AND (${row}.relation IS NULL OR ${isVisibleIn('pg_class', `${row}.relation`, scope)})`,
  pg_namespace: (row, scope) => isVisibleSchemaName(`${row}.nspname`, scope),
  pg_opclass: inSchema('opcnamespace'),
  pg_operator: inSchema('oprnamespace'),
  pg_opfamily: inSchema('opfnamespace'),
  pg_partitioned_table: ofRelation('partrelid'),
  pg_policy: ofRelation('polrelid'),
  pg_proc: inSchema('pronamespace'),
  pg_publication_namespace: inSchema('pnnspid'),
  pg_publication_rel: ofRelation('prrelid'),
  pg_range: ofType('rngtypid'),
  pg_rewrite: ofRelation('ev_class'),
  pg_seclabel: about('classoid', 'objoid'),
  pg_sequence: ofRelation('seqrelid'),
  pg_shdescription: mentions('pg_database', 'objoid'),
  pg_statistic_ext: all(inSchema('stxnamespace'), ofRelation('stxrelid')),
  pg_transform: ofType('trftype'),
  // A foreign key puts triggers on the table that it points at.
  pg_trigger: all(ofRelation('tgrelid'), mentions('pg_class', 'tgconstrrelid')),
  pg_ts_config: inSchema('cfgnamespace'),
  pg_ts_config_map: mentions('pg_ts_config', 'mapcfg'),
  pg_ts_dict: inSchema('dictnamespace'),
  pg_ts_parser: inSchema('prsnamespace'),
  pg_ts_template: inSchema('tmplnamespace'),
  pg_type: inSchema('typnamespace'),
  ...each(
    'pg_indexes pg_matviews pg_policies pg_publication_tables pg_rules pg_sequences pg_tables pg_views',
    bySchemaNames,
  ),

  // `masks.ts` blanks the counters of shared tables.
  ...each(
    COUNTING_VIEWS.join(' '),
    all(bySchemaNames, (row) => `${row}.schemaname OPERATOR(pg_catalog.<>) 'pg_toast'`),
  ),

  // The same for every tenant. `masks.ts` blanks some of their columns.
  ...each(
    `pg_am pg_auth_members pg_available_extension_versions pg_available_extensions pg_foreign_data_wrapper
    pg_foreign_server pg_group pg_language pg_publication pg_roles pg_settings pg_tablespace pg_timezone_abbrevs
    pg_timezone_names pg_user pg_wait_events`,
    'open',
  ),

  // Samples and counts of every tenant's rows.
  ...each(
    `pg_statistic pg_statistic_ext_data pg_stats pg_stats_ext pg_stats_ext_exprs pg_stat_sys_indexes pg_stat_sys_tables
    pg_stat_user_functions pg_stat_xact_all_tables pg_stat_xact_sys_tables pg_stat_xact_user_functions
    pg_stat_xact_user_tables pg_statio_sys_indexes pg_statio_sys_sequences pg_statio_sys_tables`,
    'empty',
  ),
  // Other sessions, and what they left on a shared connection. `session-views.ts` supplies the client's own.
  ...each(
    `pg_aios pg_backend_memory_contexts pg_cursors pg_prepared_statements pg_prepared_xacts pg_stat_activity
    pg_stat_gssapi pg_stat_progress_analyze pg_stat_progress_basebackup pg_stat_progress_cluster pg_stat_progress_copy
    pg_stat_progress_create_index pg_stat_progress_vacuum pg_stat_ssl`,
    'empty',
  ),
  // The server as a whole, and its other databases.
  ...each(
    `pg_db_role_setting pg_event_trigger pg_largeobject_metadata pg_parameter_acl pg_replication_origin
    pg_replication_origin_status pg_replication_slots pg_seclabels pg_shdepend pg_shseclabel pg_stat_archiver
    pg_stat_bgwriter pg_stat_checkpointer pg_stat_database pg_stat_database_conflicts pg_stat_io
    pg_stat_recovery_prefetch pg_stat_replication pg_stat_replication_slots pg_stat_slru pg_stat_subscription
    pg_stat_subscription_stats pg_stat_wal pg_stat_wal_receiver pg_subscription pg_subscription_rel pg_user_mappings`,
    'empty',
  ),

  // Passwords, files and large objects.
  ...each(
    `pg_authid pg_config pg_file_settings pg_hba_file_rules pg_ident_file_mappings pg_largeobject pg_shadow
    pg_shmem_allocations pg_shmem_allocations_numa pg_user_mapping`,
    'refused',
  ),
};

const INFORMATION_SCHEMA: Readonly<Record<string, Policy>> = {
  ...each(
    `attributes character_sets check_constraint_routine_usage check_constraints collation_character_set_applicability
    collations column_column_usage column_domain_usage column_options column_privileges column_udt_usage columns
    constraint_column_usage constraint_table_usage data_type_privileges domain_constraints domain_udt_usage domains
    element_types foreign_table_options foreign_tables key_column_usage parameters referential_constraints
    role_column_grants role_routine_grants role_table_grants role_udt_grants role_usage_grants routine_column_usage
    routine_privileges routine_routine_usage routine_sequence_usage routine_table_usage routines schemata sequences
    table_constraints table_privileges tables transforms triggered_update_columns triggers udt_privileges
    usage_privileges user_defined_types view_column_usage view_routine_usage view_table_usage views`,
    bySchemaNames,
  ),
  ...each(
    `administrable_role_authorizations applicable_roles enabled_roles foreign_data_wrappers foreign_servers
    information_schema_catalog_name sql_features sql_implementation_info sql_parts sql_sizing`,
    'open',
  ),
  ...each('foreign_data_wrapper_options foreign_server_options user_mapping_options user_mappings', 'empty'),
  ...each(
    '_pg_foreign_data_wrappers _pg_foreign_servers _pg_foreign_table_columns _pg_foreign_tables _pg_user_mappings',
    'refused',
  ),
};

/** Covers Postgres 14 to 18. A relation that has no policy must be refused. */
export function policyFor({ schema, name }: QualifiedName): Policy | undefined {
  const policies = schema === 'pg_catalog' ? PG_CATALOG : INFORMATION_SCHEMA;
  return Object.hasOwn(policies, name) ? policies[name] : undefined;
}

/** A catalog as a FROM item in the proxy's own SQL, under the alias `_pw_<name>`. */
export function readCatalog(name: string, scope: Scope): string {
  const [policy, relation] = [PG_CATALOG[name], scope.catalog.schemas.get('pg_catalog')?.relations.get(name)];
  return filtered(name, (row) => (typeof policy === 'function' && relation ? policy(row, scope, relation) : 'false'));
}
