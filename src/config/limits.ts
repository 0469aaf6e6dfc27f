import type { z } from 'zod';
import { type Limits, STATEMENT_KINDS, type Timeouts } from './config.js';
import { listOf, oneOf, section } from './shapes.js';
import { duration, memorySize, qualifiedName, size, wholeNumber } from './values.js';

// The keys that a tenant can override. None has a default here, so that a tenant's can be laid over the general ones.

const count = wholeNumber(1, 10_000_000).or(oneOf('off').transform(() => Number.POSITIVE_INFINITY));

const timeoutRule = section({
  tables: listOf(qualifiedName).optional(),
  kinds: listOf(oneOf(...STATEMENT_KINDS)).optional(),
  statement: duration,
});

export const timeoutKeys = {
  statement: duration.optional(),
  statement_max: duration.optional(),
  transaction: duration.optional(),
  idle_in_transaction: duration.optional(),
  rules: listOf(timeoutRule).optional(),
};

export const limitKeys = {
  connections: count.optional(),
  concurrent_statements: count.optional(),
  statements_per_second: count.optional(),
  queue_length: count.optional(),
  queue_wait: duration.optional(),
  statement_size: size.optional(),
  memory: memorySize.optional(),
};

export const DEFAULT_TIMEOUTS = {
  statement: 30_000,
  statementMax: undefined,
  transaction: Number.POSITIVE_INFINITY,
  idleInTransaction: 60_000,
  rules: [],
};

export const DEFAULT_LIMITS = {
  connections: Number.POSITIVE_INFINITY,
  concurrentStatements: undefined,
  statementsPerSecond: Number.POSITIVE_INFINITY,
  queueLength: 10_000,
  queueWait: 60_000,
  statementSize: 16 * 1024 * 1024,
};

/** A message is held twice, as it came and as it goes out, and the default leaves as much again for the rest. */
export const defaultMemory = (messageSize: number) => Math.max(2 ** 30, 4 * messageSize);

type Written<Keys extends Record<string, z.ZodType>> = { [Key in keyof Keys]?: z.output<Keys[Key]> };

function withoutUnset<Values extends object>(values: Values) {
  const entries = Object.entries(values).filter(([, value]) => value !== undefined);
  return Object.fromEntries(entries) as { [Key in keyof Values]?: NonNullable<Values[Key]> };
}

export const buildTimeouts = (written: Written<typeof timeoutKeys>): Partial<Timeouts> =>
  withoutUnset({
    statement: written.statement,
    statementMax: written.statement_max,
    transaction: written.transaction,
    idleInTransaction: written.idle_in_transaction,
    rules: written.rules,
  });

export const buildLimits = (written: Written<typeof limitKeys>): Partial<Limits> =>
  withoutUnset({
    connections: written.connections,
    concurrentStatements: written.concurrent_statements,
    statementsPerSecond: written.statements_per_second,
    queueLength: written.queue_length,
    queueWait: written.queue_wait,
    statementSize: written.statement_size,
    memory: written.memory,
  });
