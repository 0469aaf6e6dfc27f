import { z } from 'zod';
import { attributeText, isStorable } from './attributes.js';
import { ACTIONS, type Role, type TableRule } from './config.js';
import type { KeyPath, Problem } from './config-error.js';
import { listOf, named, oneOf, scalar, section } from './shapes.js';
import { identifier, qualifiedName, text } from './values.js';

// The keys that say whose a table's rows are, and who within a tenant may do what.

const flag = oneOf('true', 'false').transform((word) => word === 'true');

const keyColumns = z.union([identifier.transform((name) => [name]), listOf(identifier).min(1, 'cannot be empty')], {
  error: "must be a foreign key's column, or a list of its columns",
});

export const tableRule = z.union(
  [
    oneOf('global', 'hidden'),
    section({
      column: identifier.optional(),
      shared: flag.optional(),
      through: keyColumns.optional(),
      global: flag.optional(),
      writers: listOf(text).optional(),
    }),
  ],
  { error: 'must be global, hidden or a map such as { column: name } or { through: name }' },
);

type WrittenRule = z.output<typeof tableRule>;

const storable = scalar.refine(isStorable, 'holds a character that Postgres cannot store');

export const role = named(
  qualifiedName,
  section({
    allow: listOf(oneOf(...ACTIONS)),
    where: storable.refine((sql) => sql.trim() !== '', 'cannot be empty').optional(),
    hide: listOf(identifier).prefault([]),
  }),
);

export const attributes = named(
  text,
  z
    .union([storable, listOf(storable)], { error: 'must be a single value, or a list of them' })
    .transform(attributeText),
);

export function* checkTableRule(rule: WrittenRule, path: KeyPath): Iterable<Problem> {
  if (typeof rule === 'string') return;
  const { column, shared, through, global, writers } = rule;
  if (writers && !global) {
    yield { path: [...path, 'writers'], message: 'needs global: true; other tables are written by their tenants' };
  } else if ([column ?? shared, through, global].filter(Boolean).length !== 1 || (shared && !!(through || global))) {
    yield { path, message: 'needs exactly one of: column or shared (or both), through, global' };
  }
  if (through && new Set(through).size < through.length) {
    yield { path: [...path, 'through'], message: 'names a column twice' };
  }
}

export function buildTableRule(rule: WrittenRule, tenantColumn: string): TableRule {
  if (typeof rule === 'string') return { kind: rule };
  const { column = tenantColumn, shared, through, global, writers } = rule;
  if (through) return { kind: 'through', columns: through };
  if (global) return { kind: 'global', ...(writers?.length ? { writers } : {}) };
  return { kind: 'column', column, ...(shared && { shared }) };
}

export const buildRole = (written: z.output<typeof role>): Role =>
  new Map([...written].map(([table, { allow, where, hide }]) => [table, { allow, where, hide }]));

export const writersOf = (rule: WrittenRule): readonly string[] =>
  typeof rule === 'string' ? [] : (rule.writers ?? []);
