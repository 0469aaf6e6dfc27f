/** Built-ins that compute from their arguments, or tell a client about its own session. */
export const HARMLESS = {
  tableSampling: `
    bernoulli system`,

  aggregatesAndWindows: `
    any_value array_agg avg bit_and bit_or bit_xor bool_and bool_or corr count covar_pop covar_samp cume_dist
    dense_rank every first_value json_agg json_agg_strict json_object_agg json_object_agg_strict
    json_object_agg_unique json_object_agg_unique_strict jsonb_agg jsonb_agg_strict jsonb_object_agg
    jsonb_object_agg_strict jsonb_object_agg_unique jsonb_object_agg_unique_strict lag last_value lead max min mode
    nth_value ntile percent_rank percentile_cont percentile_disc range_agg range_intersect_agg rank regr_avgx
    regr_avgy regr_count regr_intercept regr_r2 regr_slope regr_sxx regr_sxy regr_syy row_number stddev stddev_pop
    stddev_samp string_agg sum var_pop var_samp variance xmlagg`,

  /** About the client's own session and transaction, or the same for every client. */
  session: `
    current_database current_query current_schema current_schemas current_user getdatabaseencoding getpgusername
    icu_unicode_version inet_client_addr inet_client_port inet_server_addr inet_server_port mxid_age
    pg_client_encoding pg_conf_load_time pg_current_snapshot pg_current_xact_id pg_current_xact_id_if_assigned
    pg_get_keywords pg_is_in_recovery pg_jit_available pg_postmaster_start_time pg_sleep pg_sleep_for pg_sleep_until
    pg_snapshot_xip pg_snapshot_xmax pg_snapshot_xmin pg_timezone_abbrevs pg_timezone_abbrevs_abbrevs
    pg_timezone_abbrevs_zone pg_timezone_names pg_trigger_depth pg_visible_in_snapshot session_user system_user
    txid_current txid_current_if_assigned txid_current_snapshot txid_snapshot_xip txid_snapshot_xmax
    txid_snapshot_xmin txid_visible_in_snapshot unicode_version version`,

  json: `
    array_to_json json_array_elements json_array_elements_text json_array_length json_build_array json_build_object
    json_each json_each_text json_object json_object_keys json_populate_record json_populate_recordset
    json_strip_nulls json_to_record json_to_recordset json_to_tsvector json_typeof jsonb_array_elements
    jsonb_array_elements_text jsonb_array_length jsonb_build_array jsonb_build_object jsonb_each jsonb_each_text
    jsonb_insert jsonb_object jsonb_object_keys jsonb_path_exists jsonb_path_exists_tz jsonb_path_match
    jsonb_path_match_tz jsonb_path_query jsonb_path_query_array jsonb_path_query_array_tz jsonb_path_query_first
    jsonb_path_query_first_tz jsonb_path_query_tz jsonb_populate_record jsonb_populate_record_valid
    jsonb_populate_recordset jsonb_pretty jsonb_set jsonb_set_lax jsonb_strip_nulls jsonb_to_record jsonb_to_recordset
    jsonb_to_tsvector jsonb_typeof row_to_json to_json to_jsonb`,

  textSearch: `
    array_to_tsvector get_current_ts_config numnode phraseto_tsquery plainto_tsquery querytree setweight strip
    to_tsquery to_tsvector ts_debug ts_delete ts_filter ts_headline ts_lexize ts_parse ts_rank ts_rank_cd
    ts_token_type tsquery_phrase tsvector_to_array websearch_to_tsquery`,

  xml: `
    xml xml_is_well_formed xml_is_well_formed_content xml_is_well_formed_document xmlcomment xmlconcat2 xmlexists
    xmltext xmlvalidate xpath xpath_exists`,

  arraysRangesAndEnums: `
    array_dims array_fill array_length array_lower array_ndims array_position array_positions array_remove
    array_replace array_reverse array_sample array_shuffle array_sort array_to_string array_upper cardinality
    datemultirange daterange enum_first enum_last enum_range enum_send generate_series generate_subscripts
    int4multirange int4range int8multirange int8range isempty lower_inc lower_inf multirange nummultirange numrange
    range_merge trim_array tsmultirange tsrange tstzmultirange tstzrange unnest upper_inc upper_inf`,

  datesAndTimes: `
    age clock_timestamp date date_add date_bin date_part date_subtract date_trunc extract interval isfinite
    justify_days justify_hours justify_interval make_date make_interval make_time make_timestamp make_timestamptz now
    overlaps statement_timestamp time timeofday timestamp timestamptz timetz timezone to_date to_timestamp
    transaction_timestamp uuid_extract_timestamp`,

  geometryAndNetworks: `
    abbrev area bound_box box broadcast center cidr circle diagonal diameter family height host hostmask inet_merge
    inet_same_family isclosed ishorizontal isopen isparallel isperp isvertical line lseg macaddr macaddr8
    macaddr8_set7bit masklen netmask network npoints path pclose point polygon popen radius set_masklen slope width`,

  numbers: `
    abs acos acosd acosh asin asind asinh atan atan2 atan2d atand atanh cash_words cbrt ceil ceiling cos cosd cosh cot
    cotd degrees dexp div dlog1 dlog10 dround dtrunc erf erfc exp factorial float4 float8 floor gamma gcd int2 int4
    int8 lcm lgamma ln log log10 min_scale mod money numeric numeric_div_trunc numeric_exp numeric_inc numeric_ln
    numeric_log numeric_sqrt pi pow power radians random random_normal round scale sign sin sind sinh sqrt tan tand
    tanh to_number trim_scale trunc width_bucket`,

  anyValue: `
    bool gen_random_uuid num_nonnulls num_nulls oid pg_collation_for pg_column_compression pg_column_size pg_lsn
    pg_options_to_table pg_size_bytes pg_size_pretty pg_typeof pg_wal_lsn_diff uuid_extract_version uuidv4 uuidv7 xid`,

  textAndBytes: `
    ascii bit bit_count bit_length bpchar btrim bytea casefold char char_length character_length chr concat concat_ws
    convert convert_from convert_to crc32 crc32c decode encode format get_bit get_byte initcap is_normalized left
    length like like_escape lower lpad ltrim md5 name nameconcatoid normalize notlike octet_length overlay parse_ident
    pg_char_to_encoding pg_encoding_max_length pg_encoding_to_char position quote_ident quote_literal quote_nullable
    regexp_count regexp_instr regexp_like regexp_match regexp_matches regexp_replace regexp_split_to_array
    regexp_split_to_table regexp_substr repeat replace reverse right rpad rtrim set_bit set_byte sha224 sha256 sha384
    sha512 similar_escape similar_to_escape split_part string_to_array string_to_table strpos substr substring text
    textlen to_ascii to_bin to_char to_hex to_oct translate unicode_assigned unistr upper varbit varchar`,
};
