import { MAX_IDENTIFIER_BYTES } from './values.js';

export const RESERVED_NAMES = ['public', 'information_schema', 'partywall'];

/** Why a tenant cannot have this name, if it cannot. */
export function tenantNameProblem(name: string, schemaPrefix: string): string | undefined {
  const folded = name.toLowerCase();
  if (RESERVED_NAMES.includes(folded) || folded.startsWith('pg_')) {
    return `the name is reserved, as are all of ${RESERVED_NAMES.join(', ')} and pg_…`;
  }
  // Postgres would cut the name short, and two tenants could end up in one schema.
  const bytes = Buffer.byteLength(schemaPrefix + name);
  if (bytes <= MAX_IDENTIFIER_BYTES) return undefined;
  return `the name is too long: with schema_prefix it has ${bytes} bytes, and Postgres keeps ${MAX_IDENTIFIER_BYTES}`;
}

/**
 * Equal for two ids that a tenant column of some type would take for one value: `1` and `01`, a uuid's spellings,
 * or two cases of one word in a `citext`.
 */
export function canonicalId(id: string): string {
  const folded = id.trim().toLowerCase();
  const uuid = folded.replace(/^\{|\}$|-/g, '');
  const bare = /^[\da-f]{32}$/.test(uuid) ? uuid : folded;
  const [, sign, digits] = /^([+-]?)(\d+|0x[\da-f]+|0o[0-7]+|0b[01]+)(?:\.0*)?$/.exec(bare.replaceAll('_', '')) ?? [];
  return digits === undefined ? bare : String(sign === '-' ? -BigInt(digits) : BigInt(digits));
}
