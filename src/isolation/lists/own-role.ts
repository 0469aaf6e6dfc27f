import type { BuiltinClass } from './builtins.js';
import { FORBIDDEN } from './builtins-forbidden.js';
import { INTERNAL } from './builtins-internal.js';

// What changes for a tenant whose own role holds it in. A function of its own can get round any of this, so these
// lists keep the pool in order and other tenants out of sight. They are not what keeps rows apart.

const words = (...lists: readonly string[]): ReadonlySet<string> => new Set(lists.join(' ').trim().split(/\s+/));

/** The proxy makes, moves and drops the role and its database, so it stays in charge of them and of the server. */
export const BEYOND_THE_ROLE = words(`AlterDatabaseRefreshCollStmt AlterDatabaseSetStmt AlterDatabaseStmt
  AlterRoleSetStmt AlterRoleStmt AlterSubscriptionStmt AlterSystemStmt AlterTableMoveAllStmt AlterTableSpaceOptionsStmt
  CheckPointStmt CreateRoleStmt CreateSubscriptionStmt CreateTableSpaceStmt CreatedbStmt DropOwnedStmt DropRoleStmt
  DropSubscriptionStmt DropTableSpaceStmt DropdbStmt GrantRoleStmt LoadStmt ReassignOwnedStmt
  AlterEventTrigStmt AlterFdwStmt CreateAmStmt CreateEventTrigStmt CreateFdwStmt CreatePLangStmt`);

/** The same, for the statements that take any kind of object. */
export const OBJECTS_BEYOND_THE_ROLE = words('OBJECT_DATABASE OBJECT_ROLE OBJECT_TABLESPACE');

/** They could make a condition run before a filter, which Postgres does not allow of a policy. */
export const OWN_ROLE_SETTINGS = words(`cpu_index_tuple_cost cpu_operator_cost cpu_tuple_cost debug_parallel_query
  force_parallel_mode min_parallel_index_scan_size min_parallel_table_scan_size parallel_setup_cost parallel_tuple_cost`);

const OPEN_TO_A_ROLE = words(
  ...Object.values(INTERNAL),
  FORBIDDEN.typedInput,
  `brin_desummarize_range brin_summarize_new_values brin_summarize_range currtid2 cursor_to_xml cursor_to_xmlschema
  gin_clean_pending_list pg_stat_clear_snapshot pg_stat_force_next_flush setseed`,
);

const OPEN_IN_ITS_DATABASE = words(
  FORBIDDEN.runSql,
  FORBIDDEN.largeObjects,
  `pg_column_toast_chunk_id pg_extension_update_paths pg_filenode_relation pg_mcv_list_items pg_relation_filenode
  pg_relation_filepath pg_stat_get_dead_tuples pg_stat_get_live_tuples pg_stat_get_numscans pg_stat_get_tuples_deleted
  pg_stat_get_tuples_hot_updated pg_stat_get_tuples_inserted pg_stat_get_tuples_updated`,
);

/** Catalogs that tell only of the current database, so its owner reads them unmasked. */
export const CATALOGS_OF_ONE_DATABASE = words(`pg_largeobject_metadata pg_stat_user_functions pg_stat_xact_all_tables
  pg_stat_xact_user_functions pg_stat_xact_user_tables pg_stats pg_stats_ext pg_stats_ext_exprs`);

/** These describe what all of a server's databases have in common. */
const ABOUT_THE_SERVER = words(`has_database_privilege pg_database_collation_actual_version pg_database_size
  pg_tablespace_size shobj_description`);

/** Whether a built-in that is not harmless may be called just as the tenant wrote it. */
export function isOpenToOwnRole(name: string, kind: BuiltinClass | undefined, ownsDatabase: boolean): boolean {
  if (OPEN_TO_A_ROLE.has(name) || name === 'lastval') return true;
  if (!ownsDatabase) return false;
  if (kind === 'describes-object') return !ABOUT_THE_SERVER.has(name);
  return kind === 'sequence' || kind === 'advisory-lock' || OPEN_IN_ITS_DATABASE.has(name);
}
