import type { Config, Grant, LoginConfig } from '../config/config.js';
import type { KeyPath } from '../config/config-error.js';
import { readCondition } from '../isolation/index.js';

/** An invalid rule makes statements fail or match nothing. An unused one does no harm. */
export interface Remark {
  readonly kind: 'invalid' | 'unused';
  readonly path: KeyPath;
  readonly message: string;
}

/** What can be said of roles and rules without a database. Needs `loadParser`. */
export const reviewRules = (config: Config): Remark[] => [
  ...reviewRoles(config),
  ...reviewAttributes(config),
  ...reviewWriters(config),
  ...reviewTimeouts(config),
];

const attributesOf = ({ attributes, jwt }: LoginConfig) =>
  new Set([...(attributes?.keys() ?? []), ...(jwt?.attributes?.keys() ?? [])]);

/** Whether two names, each `name` or `schema.name`, can mean one table. */
const overlap = (a: string, b: string) => a === b || a.endsWith(`.${b}`) || b.endsWith(`.${a}`);

function* reviewRoles({ rules, logins }: Config): Iterable<Remark> {
  for (const [name, role] of rules.roles ?? []) {
    const holders = [...logins.values()].filter((login) => login.role === name);
    if (holders.length === 0) yield { kind: 'unused', path: ['roles', name], message: 'no login has this role' };
    for (const [table, grant] of role) {
      const path = ['roles', name, table];
      yield* reviewCondition(grant, holders, [...path, 'where']);
      const rule = rules.tables.get(table);
      const isWriter = (login: LoginConfig) => rule?.kind === 'global' && rule.writers?.includes(login.name);
      if (rule?.kind === 'hidden') {
        yield { kind: 'unused', path, message: 'the table is hidden under tables, and no role opens it' };
      } else if (
        rule?.kind === 'global' &&
        grant.allow.some((action) => action !== 'select') &&
        !holders.some(isWriter)
      ) {
        const message = 'allows writes to a global table, but no login with this role is among its writers';
        yield { kind: 'unused', path: [...path, 'allow'], message };
      }
    }
  }
}

function* reviewCondition({ where }: Grant, holders: readonly LoginConfig[], path: KeyPath): Iterable<Remark> {
  if (where === undefined) return;
  const condition = readCondition(where);
  if ('problem' in condition) {
    yield { kind: 'invalid', path, message: condition.problem };
    return;
  }
  for (const login of holders) {
    for (const attribute of condition.attributes) {
      if (attributesOf(login).has(attribute)) continue;
      yield { kind: 'invalid', path, message: `uses :${attribute}, which login "${login.name}" lacks` };
    }
  }
}

function* reviewAttributes({ rules, logins }: Config): Iterable<Remark> {
  for (const login of logins.values()) {
    const grants = login.role === undefined ? [] : [...(rules.roles?.get(login.role)?.values() ?? [])];
    const conditions = grants.flatMap(({ where }) => (where === undefined ? [] : [readCondition(where)]));
    if (conditions.some((condition) => 'problem' in condition)) continue;
    const used = new Set(conditions.flatMap((condition) => ('attributes' in condition ? condition.attributes : [])));
    for (const attribute of attributesOf(login)) {
      if (used.has(attribute)) continue;
      const path = [
        'logins',
        login.name,
        ...(login.attributes?.has(attribute) ? [] : ['jwt']),
        'attributes',
        attribute,
      ];
      const message = login.role === undefined ? 'the login has no role' : "no condition of the login's role uses it";
      yield { kind: 'unused', path, message };
    }
  }
}

function* reviewWriters({ rules, logins }: Config): Iterable<Remark> {
  for (const [table, rule] of rules.tables) {
    for (const writer of rule.kind === 'global' ? (rule.writers ?? []) : []) {
      const role = logins.get(writer)?.role;
      if (role === undefined) continue;
      const grants = [...(rules.roles?.get(role) ?? [])].filter(([name]) => overlap(name, table));
      if (grants.some(([, { allow }]) => allow.some((action) => action !== 'select'))) continue;
      const message = `login "${writer}" has the role "${role}", which allows no write to this table`;
      yield { kind: 'unused', path: ['tables', table, 'writers'], message };
    }
  }
}

function* reviewTimeouts({ timeouts, tenants }: Config): Iterable<Remark> {
  const covers = (wide?: readonly string[], narrow?: readonly string[]) =>
    !wide || (narrow?.every((item) => wide.includes(item)) ?? false);
  const lists = [
    { path: ['timeouts', 'rules'], rules: timeouts.rules },
    ...[...tenants.values()].map(({ name, timeouts: own }) => ({
      path: ['tenants', name, 'timeouts', 'rules'],
      rules: own.rules ?? [],
    })),
  ];
  for (const { path, rules } of lists) {
    for (const [index, { tables, kinds }] of rules.entries()) {
      const first = rules.findIndex((other) => covers(other.tables, tables) && covers(other.kinds, kinds));
      const isEmpty = tables?.length === 0 || kinds?.length === 0;
      if (!isEmpty && first === index) continue;
      const why = isEmpty ? 'has an empty list' : `comes after rule ${first + 1}, which matches all that it does`;
      yield { kind: 'unused', path, message: `rule ${index + 1} never applies: it ${why}` };
    }
  }
}
