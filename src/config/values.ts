import { isIP } from 'node:net';
import type { Address, AddressRange } from './config.js';
import { readAs, scalar } from './shapes.js';

export const MAX_IDENTIFIER_BYTES = 63;

/** Node's timers and Postgres's timeouts both end here. */
const MAX_MILLISECONDS = 2 ** 31 - 1;

type Units = readonly (readonly [spelling: RegExp, factor: number])[];

const TIME_UNITS: Units = [
  [/^(ms|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
];

const SIZE_UNITS: Units = [
  [/^(b|bytes?)?$/, 1],
  [/^ki?b$/, 2 ** 10],
  [/^mi?b$/, 2 ** 20],
  [/^gi?b$/, 2 ** 30],
];

function quantity(text: string, units: Units, min: number, max: number): number | undefined {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?)\s*([a-z]*)$/.exec(text.toLowerCase()) ?? [];
  const factor = units.find(([spelling]) => spelling.test(unit))?.[1];
  return inRange(Math.round(Number(amount) * Number(factor)), min, max);
}

const inRange = (value: number, min: number, max: number) => (value >= min && value <= max ? value : undefined);

/** In milliseconds. Tools that follow YAML 1.1 rewrite `off` as `false`. */
export const duration = readAs('a time with its unit, from 1ms to 24d (300ms, 5s, 2min), or off', (text) =>
  /^(off|false)$/i.test(text) ? Infinity : quantity(text, TIME_UNITS, 1, MAX_MILLISECONDS),
);

/** In milliseconds, with 0 for `fresh`. */
export const replicaLag = readAs('fresh, off, or the lag to accept, from 1ms to 24d (300ms, 5s)', (text) => {
  if (/^(off|false)$/i.test(text)) return 'off';
  return /^fresh$/i.test(text) ? 0 : quantity(text, TIME_UNITS, 1, MAX_MILLISECONDS);
});

export const size = readAs('a size up to 1GB, such as 64kB or 16MB', (text) => quantity(text, SIZE_UNITS, 1, 2 ** 30));

export const memorySize = readAs('a size from 1MB to 1024GB, such as 512MB', (text) =>
  quantity(text, SIZE_UNITS, 2 ** 20, 2 ** 40),
);

export const wholeNumber = (min: number, max: number) =>
  readAs(`a whole number from ${min} to ${max}`, (text) =>
    /^\d+$/.test(text) ? inRange(Number(text), min, max) : undefined,
  );

export const address = readAs('host:port, such as 127.0.0.1:6432 or "[::1]:6432"', (text): Address | undefined => {
  const [, ipv6, name, digits] = /^(?:(?:\[([\w:.%]+)\]|([\w.-]+)):)?(\d+)$/.exec(text) ?? [];
  const port = inRange(Number(digits), 0, 65_535);
  return port === undefined ? undefined : { host: ipv6 ?? name ?? '127.0.0.1', port };
});

export const addressRange = readAs('an IP address or a range, such as 10.0.0.0/8', (text): AddressRange | undefined => {
  const [, network = '', digits] = /^([\da-f:.]+)(?:\/(\d+))?$/i.exec(text) ?? [];
  const version = isIP(network);
  const bits = version === 4 ? 32 : 128;
  const prefix = inRange(Number(digits ?? bits), 0, bits);
  return version === 0 || prefix === undefined ? undefined : { network, prefix };
});

/** `URL` allows neither a list of hosts, nor a user or a port without a host. */
const PLACE = String.raw`(\[[\w:.%]+\]|[^\s:,/?#@[\]]*)(:\d{0,5})?`;
const DATABASE_URL = new RegExp(`^postgres(ql)?://([^/?#]*@)?${PLACE}(,${PLACE})*(/[^?#@]*)?(\\?[^#]*)?$`, 'i');

export const databaseUrl = readAs(
  'a URL such as postgres://user:password@host:5432/name, with any # / ? in the password percent-encoded',
  (text) => (DATABASE_URL.test(text.trimEnd()) ? text : undefined),
);

export const text = scalar
  .refine((value) => value !== '', 'cannot be empty')
  .refine((value) => !/[\p{Cc}\p{Cs}]/u.test(value), 'cannot hold a line break or another control character');

const fitsIdentifier = (name: string) => Buffer.byteLength(name) <= MAX_IDENTIFIER_BYTES;

export const identifier = text.refine(fitsIdentifier, `is longer than Postgres's ${MAX_IDENTIFIER_BYTES} bytes`);

export const qualifiedName = text.refine((name) => {
  const parts = name.split('.');
  return parts.length <= 2 && parts.every((part) => part !== '' && fitsIdentifier(part));
}, `must be name or schema.name, each of at most ${MAX_IDENTIFIER_BYTES} bytes`);

const VERIFIER = /^SCRAM-SHA-256\$[1-9]\d{0,8}:[A-Za-z\d+/]+=*\$[A-Za-z\d+/]{43}=:[A-Za-z\d+/]{43}=$/;

/** A damaged hash must not quietly become a plain password. */
export const password = text
  .refine(
    (value) => !value.trimStart().startsWith('SCRAM-SHA-256') || VERIFIER.test(value),
    'is a damaged SCRAM verifier; make a new one with `partywall password`',
  )
  .refine(
    (value) => !/^md5[\da-f]{32}$/.test(value),
    'is an md5 hash; give the password itself, or a verifier from `partywall password`',
  );
