import { z } from 'zod';
import { CHOICE_WAYS } from '../../config/config.js';
import { duration, MAX_IDENTIFIER_BYTES } from '../../config/values.js';
import { TenantError } from '../../tenants/tenant-error.js';
import { NEW_NAME } from '../records/tenant-spec.js';

const line = NEW_NAME.shape.name;
const name = line.refine(
  (text) => Buffer.byteLength(text) <= MAX_IDENTIFIER_BYTES,
  `is longer than ${MAX_IDENTIFIER_BYTES} bytes`,
);

// These give only each key's JSON type. The config's schema checks the values.
export const BOUND_LOGIN_SPEC = z.strictObject({
  name,
  ddl: z.boolean().optional(),
  as_public: z.boolean().optional(),
  role: z.string().optional(),
  attributes: z.unknown().meta({ type: 'object' }).optional(),
  replica_reads: z.string().optional(),
});

export const LOGIN_SPEC = BOUND_LOGIN_SPEC.extend({
  tenant: line.optional(),
  tenants: z.union([z.literal('all'), z.array(line).min(1)], 'must be all, or a list of tenants').optional(),
  manage_tenants: z.boolean().optional(),
  cross_tenant: z.boolean().optional(),
  choose_by: z.array(z.enum(CHOICE_WAYS)).optional(),
});

export const ROTATION = z.strictObject({
  grace: z.string().optional().describe('How long the old password still works, such as 10min. By default, not at all'),
});

export function graceOf({ grace = '0' }: z.infer<typeof ROTATION>): number {
  const ms = /^0+ ?[a-z]*$/.test(grace) ? 0 : duration.safeParse(grace).data;
  if (ms !== undefined && Number.isFinite(ms)) return ms;
  throw new TenantError('invalid', 'grace: must be a time with its unit, up to 24d (30s, 10min, 2h)');
}
