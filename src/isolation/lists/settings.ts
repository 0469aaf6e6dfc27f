/** Settings whose value lives in the proxy. Postgres never sees a client's SET of one. */
export const HELD_SETTINGS = [
  'partywall.tenant',
  'search_path',
  'statement_timeout',
  'idle_in_transaction_session_timeout',
  'idle_session_timeout',
  'transaction_timeout',
] as const;

/** Takes the place of a held setting's name in what Postgres runs, so the statement still has its usual replies. */
export const DECOY_SETTING = 'partywall.unused';

/** The latest advisory keys that a connection was given, before they were hashed, for `pg_locks` to show. */
export const LOCK_KEYS_SETTING = 'partywall.lock_keys';

/** Settings that change only how the client's own statements behave. */
export const OPEN_SETTINGS: ReadonlySet<string> = new Set(
  `application_name array_nulls backslash_quote bytea_output check_function_bodies client_encoding client_min_messages
  constraint_exclusion cursor_tuple_fraction datestyle default_statistics_target default_table_access_method
  default_tablespace default_text_search_config default_toast_compression default_transaction_deferrable
  default_transaction_isolation default_transaction_read_only default_with_oids effective_cache_size
  effective_io_concurrency escape_string_warning extra_float_digits from_collapse_limit geqo geqo_threshold
  gin_fuzzy_search_limit gin_pending_list_limit hash_mem_multiplier intervalstyle jit jit_above_cost
  jit_inline_above_cost jit_optimize_above_cost join_collapse_limit lc_monetary lc_numeric lc_time lock_timeout
  maintenance_work_mem max_parallel_maintenance_workers max_parallel_workers_per_gather parallel_leader_participation
  plan_cache_mode quote_all_identifiers random_page_cost recursive_worktable_factor restrict_nonsystem_relation_kind
  row_security seq_page_cost ssl_renegotiation_limit standard_conforming_strings synchronize_seqscans
  synchronous_commit timezone timezone_abbreviations transaction_deferrable transaction_isolation transaction_read_only
  work_mem xmlbinary xmloption`.split(/\s+/),
);

/** How the `application_name` of Citus's own connections starts. */
export const CITUS_APPLICATIONS = ['citus_internal', 'citus_rebalancer', 'citus_run_command'];

/** The planner's switches, which every version adds to. */
export const OPEN_PREFIX = 'enable_';

/** Prefixes of custom settings that belong to the proxy, or that make a module show plans or skip its logging. */
export const CLOSED_PREFIXES = [
  'partywall.',
  'auto_explain.',
  'pg_stat_statements.',
  'pgaudit.',
  'pg_hint_plan.',
  'citus.',
];

/** Settings whose value must be known, and one of a few, because it changes what the client or Postgres reads. */
export const LIMITED_SETTINGS: ReadonlyMap<string, { readonly values: readonly string[]; readonly why: string }> =
  new Map([
    [
      'standard_conforming_strings',
      {
        values: ['on', 'true', 'yes', '1', 't', 'y'],
        why: "With it off, Postgres would read strings differently from the proxy. Write E'…' for escapes.",
      },
    ],
    [
      'client_min_messages',
      {
        values: ['info', 'notice', 'warning', 'error', 'fatal', 'panic'],
        why: "Levels below notice can carry other tenants' values.",
      },
    ],
  ]);
