const PLANNER = {
  enable_hashjoin: ['off'],
  enable_mergejoin: ['off'],
  enable_nestloop: ['off'],
  enable_seqscan: ['off'],
  enable_indexscan: ['off'],
  enable_bitmapscan: ['off'],
  enable_hashagg: ['off'],
  enable_sort: ['off'],
  enable_material: ['off'],
  join_collapse_limit: ['1'],
  from_collapse_limit: ['1'],
  random_page_cost: ['0', '1000'],
};

const CLIENT = {
  TimeZone: ["'Asia/Tokyo'", "'America/Los_Angeles'"],
  DateStyle: ["'SQL, DMY'", "'ISO, DMY'", 'German', "'Postgres, MDY'"],
  IntervalStyle: ['sql_standard', 'iso_8601'],
  bytea_output: ['escape'],
  extra_float_digits: ['-14', '0'],
  array_nulls: ['off'],
  quote_all_identifiers: ['on'],
};

const PATHS = ['pg_catalog', 'arch, public', 'o, arch', 'public, pg_catalog', 'public, o'];

/** What one session has set, by name. */
export function drawSettings({ random, defaultPath }, session) {
  const ownSchemas = session === 'neighbour' ? [] : defaultPath.slice(0, -1);
  const from = (table, count) => random.some(Object.keys(table), count).map((name) => [name, random.pick(table[name])]);
  const settings = Object.fromEntries([...from(PLANNER, random.between(0, 4)), ...from(CLIENT, random.between(0, 3))]);
  if (random.chance(0.4)) settings.plan_cache_mode = random.pick(['force_generic_plan', 'force_custom_plan']);
  if (random.chance(0.005)) settings.max_parallel_workers_per_gather = '1';
  if (random.chance(0.25)) settings.search_path = [...ownSchemas, random.pick(PATHS)].join(', ');
  return settings;
}

export const setAll = (settings) => Object.entries(settings).map(([name, value]) => `SET ${name} = ${value}`);
