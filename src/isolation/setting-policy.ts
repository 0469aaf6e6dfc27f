import type { Refusal } from './plan.js';

/** Settings whose value lives in the proxy. Postgres never sees a client's SET of one. */
export const HELD_SETTINGS = [
  'partywall.tenant',
  'search_path',
  'statement_timeout',
  'idle_in_transaction_session_timeout',
  'idle_session_timeout',
  'transaction_timeout',
] as const;

export type HeldSetting = (typeof HELD_SETTINGS)[number];

/** Takes the place of a held setting's name in what Postgres runs, so the statement still has its usual replies. */
export const DECOY_SETTING = 'partywall.unused';

export const isHeldSetting = (name: string): name is HeldSetting => (HELD_SETTINGS as readonly string[]).includes(name);

/** Postgres folds only ASCII letters in a setting's name. */
export const foldSettingName = (name: string): string =>
  isHeldSetting(name) ? name : name.replace(/[A-Z]/g, (letter) => letter.toLowerCase());

/** Settings that change only how the client's own statements behave. */
const OPEN = new Set(
  `application_name array_nulls backslash_quote bytea_output check_function_bodies client_encoding client_min_messages
  constraint_exclusion cursor_tuple_fraction datestyle default_statistics_target default_table_access_method
  default_tablespace default_text_search_config default_toast_compression default_transaction_deferrable
  default_transaction_isolation default_transaction_read_only default_with_oids effective_cache_size
  effective_io_concurrency escape_string_warning extra_float_digits from_collapse_limit geqo geqo_threshold
  gin_fuzzy_search_limit gin_pending_list_limit hash_mem_multiplier intervalstyle jit jit_above_cost
  jit_inline_above_cost jit_optimize_above_cost join_collapse_limit lc_monetary lc_numeric lc_time lock_timeout
  maintenance_work_mem max_parallel_maintenance_workers max_parallel_workers_per_gather parallel_leader_participation
  plan_cache_mode quote_all_identifiers random_page_cost recursive_worktable_factor row_security seq_page_cost
  ssl_renegotiation_limit standard_conforming_strings synchronize_seqscans synchronous_commit timezone
  timezone_abbreviations transaction_deferrable transaction_isolation transaction_read_only work_mem xmlbinary
  xmloption`.split(/\s+/),
);

const REASONS: Readonly<Record<string, string>> = {
  role: 'It would change whose rights a shared connection has.',
  session_authorization: 'It would change whose rights a shared connection has.',
  cpu_operator_cost: "It could make Postgres run a condition before the tenant's filter.",
  cpu_tuple_cost: "It could make Postgres run a condition before the tenant's filter.",
  cpu_index_tuple_cost: "It could make Postgres run a condition before the tenant's filter.",
};

/** Prefixes of custom settings that belong to the proxy, or that make a module show plans or skip its logging. */
const CLOSED_PREFIXES = ['partywall.', 'auto_explain.', 'pg_stat_statements.', 'pgaudit.', 'pg_hint_plan.', 'citus.'];

const TRUE_WORDS = new Set(['on', 'true', 'yes', '1', 't', 'y']);

/** Settings whose value must be known, and one of a few, because it changes what the client or Postgres reads. */
const VALUE_RULES: Readonly<Record<string, { readonly allows: (value: string) => boolean; readonly why: string }>> = {
  standard_conforming_strings: {
    allows: (value) => TRUE_WORDS.has(value),
    why: "With it off, Postgres would read strings differently from the proxy. Write E'…' for escapes.",
  },
  client_min_messages: {
    allows: (value) => ['info', 'notice', 'warning', 'error', 'fatal', 'panic'].includes(value),
    why: "Levels below notice can carry other tenants' values.",
  },
};

/**
 * Judges a change to a setting. `name` is folded. `value` is null for a reset, and undefined when only Postgres
 * can tell it.
 */
export function refuseSetting(name: string, value: string | null | undefined): Refusal | undefined {
  if (!isSettable(name)) {
    return refusal(
      `permission denied to set parameter "${name}"`,
      Object.hasOwn(REASONS, name)
        ? REASONS[name]
        : 'It is not among the settings that are safe to share a server with.',
      'Set it for the upstream role instead, with ALTER ROLE … SET.',
    );
  }
  const rule = Object.hasOwn(VALUE_RULES, name) ? VALUE_RULES[name] : undefined;
  if (value === undefined && (rule || isHeldSetting(name) || name === 'client_encoding')) {
    return {
      ...refusal(`the value for "${name}" must be a constant or a parameter`, 'The proxy has to know this setting.'),
      code: '0A000',
      hint: 'Use SET, or call set_config alone in a SELECT without FROM or WHERE.',
    };
  }
  if (rule && typeof value === 'string' && !rule.allows(value.toLowerCase())) {
    return refusal(`permission denied to set parameter "${name}" to this value`, rule.why);
  }
  return undefined;
}

function isSettable(name: string): boolean {
  if (isHeldSetting(name) || OPEN.has(name) || name.startsWith('enable_')) return true;
  return name.includes('.') && !CLOSED_PREFIXES.some((prefix) => name.startsWith(prefix));
}

function refusal(message: string, detail: string | undefined, hint?: string): Refusal {
  return { kind: 'refusal', code: '42501', reason: 'setting', message, detail, hint };
}
