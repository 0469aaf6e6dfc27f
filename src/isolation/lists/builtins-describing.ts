/** Built-ins that take or give the name or oid of a database object, which may be another tenant's. */
export const DESCRIBING = {
  objectIdentifiers: `
    regclass regclassin regclassout regclasssend regcollationin regcollationout regcollationsend regconfigin
    regconfigout regconfigsend regdictionaryin regdictionaryout regdictionarysend regnamespacein regnamespaceout
    regnamespacesend regoperatorin regoperatorout regoperatorsend regoperin regoperout regopersend regprocedurein
    regprocedureout regproceduresend regprocin regprocout regprocsend regrolein regroleout regrolesend regtypein
    regtypeout regtypesend to_regclass to_regcollation to_regnamespace to_regoper to_regoperator to_regproc
    to_regprocedure to_regrole to_regtype to_regtypemod`,

  privileges: `
    acldefault aclexplode aclitemin aclitemout has_any_column_privilege has_column_privilege has_database_privilege
    has_foreign_data_wrapper_privilege has_function_privilege has_language_privilege has_parameter_privilege
    has_schema_privilege has_sequence_privilege has_server_privilege has_table_privilege has_tablespace_privilege
    has_type_privilege makeaclitem pg_get_acl pg_get_userbyid pg_has_role row_security_active`,

  visibility: `
    pg_collation_is_visible pg_conversion_is_visible pg_function_is_visible pg_is_other_temp_schema pg_my_temp_schema
    pg_opclass_is_visible pg_operator_is_visible pg_opfamily_is_visible pg_statistics_obj_is_visible
    pg_table_is_visible pg_ts_config_is_visible pg_ts_dict_is_visible pg_ts_parser_is_visible
    pg_ts_template_is_visible pg_type_is_visible`,

  definitions: `
    col_description format_type obj_description oidvectortypes pg_describe_object pg_get_catalog_foreign_keys
    pg_get_constraintdef pg_get_expr pg_get_function_arg_default pg_get_function_arguments
    pg_get_function_identity_arguments pg_get_function_result pg_get_function_sqlbody pg_get_functiondef
    pg_get_indexdef pg_get_object_address pg_get_partition_constraintdef pg_get_partkeydef
    pg_get_replica_identity_index pg_get_ruledef pg_get_serial_sequence pg_get_statisticsobjdef
    pg_get_statisticsobjdef_columns pg_get_statisticsobjdef_expressions pg_get_triggerdef pg_get_viewdef
    pg_identify_object pg_identify_object_as_address shobj_description`,

  properties: `
    pg_available_extension_versions pg_available_extensions
    pg_basetype pg_collation_actual_version pg_column_is_updatable pg_database_collation_actual_version
    pg_index_column_has_property pg_index_has_property pg_indexam_has_property pg_indexam_progress_phasename
    pg_partition_ancestors pg_partition_root pg_partition_tree pg_relation_is_publishable pg_relation_is_updatable
    pg_sequence_parameters satisfies_hash_partition`,

  sizes: `
    pg_database_size pg_indexes_size pg_relation_size pg_table_size pg_tablespace_size pg_total_relation_size`,

  /** These are in `information_schema`. */
  informationSchema: `
    _pg_char_max_length _pg_char_octet_length _pg_datetime_precision _pg_expandarray _pg_index_position
    _pg_interval_type _pg_numeric_precision _pg_numeric_precision_radix _pg_numeric_scale _pg_truetypid _pg_truetypmod`,
};

/** Those among them that read nothing of a tenant's. */
export const TENANTLESS: ReadonlySet<string> = new Set(
  `pg_available_extension_versions pg_available_extensions
  acldefault aclexplode makeaclitem has_foreign_data_wrapper_privilege has_language_privilege
  has_parameter_privilege has_server_privilege has_tablespace_privilege pg_get_userbyid
  pg_has_role pg_indexam_has_property pg_indexam_progress_phasename pg_my_temp_schema to_regrole _pg_char_max_length
  _pg_char_octet_length _pg_datetime_precision _pg_expandarray _pg_interval_type _pg_numeric_precision
  _pg_numeric_precision_radix _pg_numeric_scale _pg_truetypid _pg_truetypmod`.split(/\s+/),
);

/** Types that look an object up when a value is read or printed, whoever owns it, and the catalog that they look in. */
export const IDENTIFIER_TYPES = {
  regclass: 'pg_class',
  regcollation: 'pg_collation',
  regnamespace: 'pg_namespace',
  regoper: 'pg_operator',
  regoperator: 'pg_operator',
  regproc: 'pg_proc',
  regprocedure: 'pg_proc',
  regtype: 'pg_type',
} as const;

export type IdentifierType = keyof typeof IDENTIFIER_TYPES;

export const isIdentifierType = (name: string): name is IdentifierType => Object.hasOwn(IDENTIFIER_TYPES, name);
