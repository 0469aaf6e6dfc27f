import { attributeText, isStorable } from '../config/attributes.js';
import type { LoginConfig } from '../config/config.js';
import { type Claims, claimAt } from './claims.js';

/** The login's own attributes, and those in its token. A claim that is absent or cannot be held exactly gives none. */
export function attributesFromClaims(login: LoginConfig, claims: Claims): Map<string, string> {
  const attributes = new Map(login.attributes);
  for (const [name, claim] of login.jwt?.attributes ?? []) {
    const text = claimText(claimAt(claims, claim));
    if (text !== undefined) attributes.set(name, text);
  }
  return attributes;
}

function claimText(value: unknown): string | undefined {
  if (!Array.isArray(value)) return scalarText(value);
  const members = value.flatMap((member) => scalarText(member) ?? []);
  // Dropping a member would widen a condition such as `<> ALL (:blocked)`.
  return members.length === value.length ? attributeText(members) : undefined;
}

function scalarText(value: unknown): string | undefined {
  if (typeof value === 'string') return isStorable(value) ? value : undefined;
  // A larger number was rounded when it was read, and could be someone else's id.
  const isExact = typeof value === 'number' && Math.abs(value) <= Number.MAX_SAFE_INTEGER;
  return isExact || typeof value === 'boolean' ? String(value) : undefined;
}
