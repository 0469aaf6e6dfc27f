const DATES = ['timezone', 'datestyle', 'timezone_abbreviations'];
const TEXT_SEARCH = ['default_text_search_config'];

/** The settings that converting a value of a built-in type may read. */
export const READ_BY_TYPE: ReadonlyMap<string, readonly string[]> = new Map([
  ['date', DATES],
  ['timestamp', DATES],
  ['timestamptz', DATES],
  ['time', ['timezone']],
  ['timetz', DATES],
  ['interval', ['intervalstyle']],
  ['money', ['lc_monetary']],
  ['xml', ['xmloption', 'xmlbinary']],
]);

/** Those that only printing it reads. */
export const READ_AS_TEXT: ReadonlyMap<string, readonly string[]> = new Map([
  ['float4', ['extra_float_digits']],
  ['float8', ['extra_float_digits']],
  ['bytea', ['bytea_output']],
]);

const reading = (names: string, settings: readonly string[], upToArguments = Number.POSITIVE_INFINITY) =>
  names.split(' ').map((name) => [name, { settings, upToArguments }] as const);

/** Those that a function reads whatever its arguments' types. With more arguments, one takes the setting's place. */
export const READ_BY_FUNCTION = new Map([
  ...reading('to_char to_number to_date to_timestamp', ['lc_monetary', 'lc_numeric', 'lc_time']),
  ...reading('to_tsvector to_tsquery plainto_tsquery phraseto_tsquery websearch_to_tsquery', TEXT_SEARCH, 1),
  ...reading('ts_headline json_to_tsvector jsonb_to_tsvector', TEXT_SEARCH),
  ...reading('quote_ident format', ['quote_all_identifiers']),
  ...reading('timeofday jsonb_path_exists_tz jsonb_path_match_tz jsonb_path_query_tz', DATES),
  ...reading('jsonb_path_query_array_tz jsonb_path_query_first_tz', DATES),
]);

export const isUtc = (zone: string): boolean => /^(etc\/)?(utc|gmt|uct|universal|zulu)$/i.test(zone);

const wordsOf = (value: string) => value.toLowerCase().split(/[\s,]+/);

/** Whether a client's value for a setting leaves it as the server has it. */
export function keepsValue(name: string, value: string, usual: string): boolean {
  if (name === 'timezone' && isUtc(value) && isUtc(usual)) return true;
  if (name === 'datestyle') return wordsOf(value).every((word) => wordsOf(usual).includes(word));
  return value.toLowerCase() === usual.toLowerCase();
}
