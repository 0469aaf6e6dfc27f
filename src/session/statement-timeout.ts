import type { Timeouts } from '../config/config.js';
import { SqlError } from '../wire/sql-error.js';

export interface TimeLimit {
  readonly ms: number;
  /** Where it is set, to complete "The limit of 5s is set by …". */
  readonly source: string;
}

export const NO_LIMIT: TimeLimit = { ms: Number.POSITIVE_INFINITY, source: 'nothing' };

const UNITS = new Map(Object.entries({ d: 86_400_000, h: 3_600_000, min: 60_000, s: 1000, ms: 1, us: 0.001 }));
const MAX_MS = 2 ** 31 - 1;

/** Reads a duration as Postgres reads a timeout setting. 0 means no limit. */
export function parseDuration(name: string, value: string): number {
  const [, number = '', unit = ''] = /^\s*(\+?[\d.]+(?:e\+?\d+)?)\s*([a-z]*)\s*$/.exec(value.slice(0, 100)) ?? [];
  const ms = Math.round(Number(number || Number.NaN) * (UNITS.get(unit || 'ms') ?? Number.NaN));
  if (ms <= MAX_MS) return ms;
  throw new SqlError('22023', `invalid value for parameter "${name}": "${value}"`, {
    hint: 'Give a whole number of milliseconds, or a number with one of the units "us", "ms", "s", "min", "h" and "d".',
  });
}

export function formatDuration(ms: number): string {
  if (ms === 0 || !Number.isFinite(ms)) return '0';
  const [unit, size] = [...UNITS].find(([, size]) => ms % size === 0) ?? ['ms', 1];
  return `${ms / size}${unit}`;
}

export const longestTimeout = (timeouts: Timeouts): number => timeouts.statementMax ?? timeouts.statement;

/** `requested` is the client's `statement_timeout`, if it has set one. */
export function statementLimit(timeouts: Timeouts, requested: number | undefined): TimeLimit {
  const configured = { ms: timeouts.statement, source: '`timeouts.statement`' };
  const cap =
    timeouts.statementMax === undefined
      ? configured
      : { ms: timeouts.statementMax, source: '`timeouts.statement_max`' };
  const wanted =
    requested === undefined ? configured : { ms: requested || NO_LIMIT.ms, source: "the client's statement_timeout" };
  return wanted.ms <= cap.ms ? wanted : cap;
}

export const describeLimit = ({ ms, source }: TimeLimit): string =>
  `The limit of ${formatDuration(ms)} is set by ${source}.`;
