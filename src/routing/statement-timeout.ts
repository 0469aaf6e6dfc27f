import type { TenantConfig, TimeoutRule, Timeouts } from '../config/config.js';
import { lookUpSchema, type Plan, type Scope } from '../isolation/index.js';
import { SqlError } from '../wire/sql-error.js';

export interface TimeLimit {
  readonly ms: number;
  /** The limit as it is set, where planning has used some of it. */
  readonly wholeMs?: number;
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

export const longestTimeout = ({ statementMax, statement, rules }: Timeouts): number =>
  statementMax ?? Math.max(statement, ...rules.map((rule) => rule.statement));

/** The config key that a timeout comes from. */
export const sourceOf = (key: string, field: keyof Timeouts, tenant: TenantConfig | undefined): string =>
  tenant?.timeouts[field] === undefined ? `\`timeouts.${key}\`` : `\`tenants.${tenant.name}.timeouts.${key}\``;

export interface TimeoutLayers {
  readonly timeouts: Timeouts;
  readonly tenant: TenantConfig | undefined;
  /** The client's `statement_timeout`, if it has set one. */
  readonly requested: number | undefined;
  /** With it, a table's rule also holds for its partitions and children. */
  readonly scope?: Scope;
}

/** The first of: comment, the client's setting, rule, tenant, default. Without a plan, for any plain statement. */
export function statementLimit({ timeouts, tenant, requested, scope }: TimeoutLayers, plan?: Plan): TimeLimit {
  const used = withAncestors(plan?.tables ?? [], scope);
  const index = plan ? timeouts.rules.findIndex((rule) => matches(rule, plan, used)) : -1;
  const rule = timeouts.rules[index];
  const configured = rule
    ? { ms: rule.statement, source: `rule ${index + 1} of ${sourceOf('rules', 'rules', tenant)}` }
    : { ms: timeouts.statement, source: sourceOf('statement', 'statement', tenant) };
  const { statementMax } = timeouts;
  const cap =
    statementMax === undefined
      ? configured
      : { ms: statementMax, source: sourceOf('statement_max', 'statementMax', tenant) };
  const comment = plan?.directives?.timeout;
  let wanted =
    requested === undefined ? configured : { ms: requested || NO_LIMIT.ms, source: "the client's statement_timeout" };
  if (comment !== undefined) {
    wanted = {
      ms: (comment !== 'off' && parseDuration('partywall_timeout', comment)) || NO_LIMIT.ms,
      source: "the statement's comment",
    };
  }
  return wanted.ms <= cap.ms ? wanted : cap;
}

function withAncestors(tables: readonly string[], scope: Scope | undefined): string[] {
  const all = new Set(tables);
  for (const table of all) {
    const dot = table.indexOf('.');
    const name = table.slice(0, dot);
    const schema = scope && lookUpSchema(name, scope);
    for (const parent of schema?.relations.get(table.slice(dot + 1))?.parents ?? [])
      all.add(`${parent.schema}.${parent.name}`);
  }
  return [...all];
}

function matches({ tables, kinds }: TimeoutRule, plan: Plan, used: readonly string[]): boolean {
  const isUsed = (written: string) =>
    used.some((table) =>
      [table, table.slice(table.indexOf('.') + 1)].some((name) => name.toLowerCase() === written.toLowerCase()),
    );
  return (kinds?.includes(plan.command) ?? true) && (tables?.some(isUsed) ?? true);
}

export const describeLimit = ({ ms, wholeMs = ms, source }: TimeLimit): string =>
  `The limit of ${formatDuration(wholeMs)} is set by ${source}.`;

export const statementTimedOut = (limit: TimeLimit, remark?: string): SqlError =>
  new SqlError('57014', 'canceling statement due to statement timeout', {
    detail: remark ? `${describeLimit(limit)} ${remark}` : describeLimit(limit),
  });
