import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { type AdminRoute, HttpError, invalid } from './route.js';

const MAX_BODY_BYTES = 65_536;

const digest = (bytes: Buffer) => createHash('sha256').update(bytes).digest();

export function requireToken({ headers }: IncomingMessage, token: string): void {
  const [, given = ''] = /^Bearer +(.*)$/i.exec(headers.authorization ?? '') ?? [];
  // Node reads a header's bytes as Latin-1.
  if (timingSafeEqual(digest(Buffer.from(given, 'latin1')), digest(Buffer.from(token)))) return;
  throw new HttpError(401, 'unauthorized', 'send the admin_token as "Authorization: Bearer …"', {
    'www-authenticate': 'Bearer',
  });
}

export function decodeSegment(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    throw invalid('the path is not percent-encoded UTF-8');
  }
}

/** Strict, because a misspelt `dry_run` would make the change for real. */
export function readQuery(search: string, { query: known = {} }: AdminRoute): URLSearchParams {
  const query = new URLSearchParams(search);
  for (const [key, value] of query) {
    if (!Object.hasOwn(known, key)) throw invalid(`unknown query parameter ${JSON.stringify(key)}`);
    if (query.getAll(key).length > 1) throw invalid(`${key} is given twice`);
    if (key === 'dry_run' && value !== 'true' && value !== 'false') throw invalid('dry_run must be true or false');
  }
  return query;
}

export async function readJson(request: IncomingMessage): Promise<unknown> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request.iterator({ destroyOnReturn: false })) {
    size += chunk.length;
    if (size > MAX_BODY_BYTES) throw new HttpError(413, 'too_large', `the body is larger than ${MAX_BODY_BYTES} bytes`);
    chunks.push(chunk);
  }
  if (size === 0) return {};
  try {
    return JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(Buffer.concat(chunks)));
  } catch {
    throw invalid('the body is not JSON in UTF-8');
  }
}
