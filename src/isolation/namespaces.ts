import { createHash } from 'node:crypto';
import { LOCK_KEYS_SETTING } from './lists/settings.js';
import { CONCAT } from './qualified-operators.js';

// Notification channels and advisory locks are one space for a whole database. Each tenant gets a part of it, by a
// prefix. The same mapping is written twice: here for names that the proxy knows, and as SQL for computed ones.

const MAX_CHANNEL_BYTES = 63;

/** Encoded, so that no id can hold the colon that ends it, or start as a name's or a hash's does. */
export function namespaceOf(
  tenant: { readonly id: string | undefined; readonly name: string } | undefined,
  login: string,
): string {
  if (!tenant) return `@@${encodeURIComponent(login)}:`;
  return tenant.id === undefined ? `@${encodeURIComponent(tenant.name)}:` : `${encodeURIComponent(tenant.id)}:`;
}

export function serverChannel(namespace: string, channel: string): string {
  const name = namespace + channel;
  if (Buffer.byteLength(name) <= MAX_CHANNEL_BYTES) return name;
  return `#${createHash('sha256')
    .update(name)
    .digest('hex')
    .slice(0, MAX_CHANNEL_BYTES - 1)}`;
}

const bytesOf = (text: string) => `pg_catalog.convert_to(${text}, 'UTF8')`;
const hexDigestOf = (text: string) => `pg_catalog.encode(pg_catalog.sha256(${bytesOf(text)}), 'hex')`;

/** From columns `namespace` and `channel`. A name that Postgres would reject is left for it to reject. */
export const SERVER_CHANNEL_SQL = `CASE
  WHEN pg_catalog.octet_length(channel) NOT BETWEEN 1 AND ${MAX_CHANNEL_BYTES} THEN channel
  WHEN pg_catalog.octet_length(${bytesOf(`namespace ${CONCAT} channel`)}) <= ${MAX_CHANNEL_BYTES} THEN namespace ${CONCAT} channel
  ELSE '#' ${CONCAT} pg_catalog.left(${hexDigestOf(`namespace ${CONCAT} channel`)}, ${MAX_CHANNEL_BYTES - 1}) END`.replaceAll(
  /\s+/g,
  ' ',
);

export const NOTED_LOCK_KEYS = `pg_catalog.current_setting('${LOCK_KEYS_SETTING}', true)`;
export const FORGET_LOCK_KEYS = `pg_catalog.set_config('${LOCK_KEYS_SETTING}', '', false)`;

/** Around a key as text: the same, or NULL for NULL, once it has been put at the head of the noted ones. */
export const notingLockKey = (forTransaction: boolean): readonly [string, string] => [
  `NULLIF(pg_catalog.split_part(pg_catalog.set_config('${LOCK_KEYS_SETTING}', pg_catalog.concat(`,
  `, ' ', pg_catalog.left(${NOTED_LOCK_KEYS}, 4000)), ${forTransaction}), ' ', 1), '')`,
];

/** Around a text: a lock's key from it. The hash is a strong one, so that no tenant can aim at another's lock. */
export const LOCK_KEY_SQL =
  `CAST(CAST('x' ${CONCAT} pg_catalog.left(${hexDigestOf('\0')}, 16) AS pg_catalog.bit(64)) AS pg_catalog.int8)`.split(
    '\0',
  );
