import { z } from 'zod';
import { isStorable } from '../../config/attributes.js';
import { type Config, ISOLATIONS } from '../../config/config.js';
import { tenantNameProblem } from '../../config/tenant-identity.js';
import { databaseOf, placementOf } from '../../tenants/placement.js';
import { TenantError } from '../../tenants/tenant-error.js';
import type { TenantRecord } from '../../tenants/tenant-record.js';

const MAX_METADATA_BYTES = 32_768;

const line = z
  .string()
  .min(1, 'cannot be empty')
  .max(255)
  .refine((text) => !/[\p{Cc}\p{Cs}]/u.test(text), 'cannot hold a control character')
  .refine((text) => text === text.trim(), 'cannot start or end with a space');

// Not z.record, which would copy the object and lose a key named __proto__.
const metadata = z
  .unknown()
  .refine((value) => typeof value === 'object' && value !== null && !Array.isArray(value), 'must be a JSON object')
  .refine((value) => isStorableJson(value, 0), 'cannot hold a NUL or half a surrogate pair, or nest over 64 deep')
  .refine(
    (value) => !isStorableJson(value, 0) || Buffer.byteLength(JSON.stringify(value)) <= MAX_METADATA_BYTES,
    `is larger than ${MAX_METADATA_BYTES} bytes`,
  )
  .meta({ type: 'object' });

export const TENANT_SPEC = z.strictObject({
  name: line,
  isolation: z.enum(ISOLATIONS).optional(),
  id: z.union([line, z.int()], 'must be text, or an integer below 2^53').optional(),
  database: line.optional(),
  metadata: metadata.optional(),
  from: line.optional().describe('A tenant whose data it starts with'),
});

export const NEW_NAME = z.strictObject({ name: line });

export type TenantSpec = z.infer<typeof TENANT_SPEC>;

function isStorableJson(value: unknown, depth: number): boolean {
  if (typeof value === 'string') return isStorable(value);
  if (typeof value !== 'object' || value === null) return true;
  return depth < 64 && Object.entries(value).every((pair) => pair.every((part) => isStorableJson(part, depth + 1)));
}

export function parseInput<T>(shape: z.ZodType<T>, input: unknown): T {
  const { data, error } = shape.safeParse(input);
  if (!error) return data;
  const problems = error.issues.map(({ path, message }) =>
    path.length > 0 ? `${path.join('.')}: ${message}` : message,
  );
  throw new TenantError('invalid', problems.join('; '));
}

export function checkName(name: string, { rules }: Config): void {
  parseInput(NEW_NAME, { name });
  const problem = tenantNameProblem(name, rules.schemaPrefix);
  if (problem) throw new TenantError('invalid', `a tenant cannot be named "${name}": ${problem}`);
}

/** The tenant that a spec asks for, with the config's defaults. */
export function recordFor(spec: TenantSpec, config: Config): TenantRecord {
  const [firstDatabase = ''] = config.databases.keys();
  const given = { name: spec.name, isolation: spec.isolation, id: spec.id, database: spec.database };
  const parsed = parseInput(TENANT_SPEC, { ...given, metadata: spec.metadata });
  const { name, id, isolation = config.isolation, database = firstDatabase } = parsed;
  checkName(name, config);
  if (isolation === 'row' && id === undefined)
    throw new TenantError('invalid', 'a row tenant needs an id (--id): its value in the tenant column');
  const tenant = { name, id: id?.toString(), isolation, database };
  return {
    ...tenant,
    ownDatabase: databaseOf(placementOf(tenant, config)),
    state: 'active',
    metadata: { ...(parsed.metadata ?? {}) },
    configured: false,
    timeouts: {},
    limits: {},
  };
}
