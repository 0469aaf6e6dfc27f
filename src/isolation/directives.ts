import type { Node } from '@pgsql/types';
import type { Source } from '../sql/source.js';
import type { Directives } from './plan.js';
import { refuse } from './refused.js';

const KEYS = { partywall_tenant: 'tenant', partywall_timeout: 'timeout' } as const;

/** What a statement says of itself. The session decides whether its login may say so. */
export function readDirectives(statement: Node, source: Source, schemaPrefix: string): Directives | undefined {
  const tags = source.text.includes('partywall_') ? readTags(source) : {};
  const schemas = new Set<string>();
  // Spares most statements a walk. A prefix spelt with escapes chooses no tenant, and so stays concealed.
  if (source.text.toLowerCase().includes(schemaPrefix.toLowerCase())) collectSchemas(statement, schemas);
  const tenantSchemas = [...schemas].filter((schema) => schema.startsWith(schemaPrefix));
  return tenantSchemas.length + Object.keys(tags).length > 0 ? { ...tags, schemas: tenantSchemas } : undefined;
}

const NAME_LISTS = new Set(['funcname', 'names', 'typeName', 'objname', 'items']);

function collectSchemas(root: object, schemas: Set<string>): void {
  for (let pending = [root], value = pending.pop(); value; value = pending.pop()) {
    for (const [field, child] of Object.entries(value)) {
      const schema =
        NAME_LISTS.has(field) && Array.isArray(child) ? child.at(-2)?.String?.sval : field === 'schemaname' && child;
      if (typeof schema === 'string') schemas.add(schema);
      if (typeof child === 'object') pending.push(child);
    }
  }
}

/** Only what lies between tokens is a comment. The same characters in a string mean nothing. */
function readTags(source: Source): Omit<Directives, 'schemas'> {
  const { tokens } = source;
  const tags: { tenant?: string; timeout?: string } = {};
  for (let index = 0; index <= tokens.count; index += 1) {
    const start = index === 0 ? 0 : tokens.end(index - 1);
    if (tokens.start(index) - start < 'partywall_'.length) continue;
    for (const [comment] of source.slice(start, tokens.start(index)).matchAll(/--[^\n\r]*|\/\*.*?\*\//gs)) {
      if (!/partywall_\w{1,20}\s{0,20}[=:]/.test(comment)) continue;
      for (const [key, value] of readComment(comment, source.position(start))) {
        if ((tags[key] ?? value) !== value) malformed(`It gives partywall_${key} two values.`, source.position(start));
        tags[key] = value;
      }
    }
  }
  return tags;
}

/** A sqlcommenter comment: `key='value'` pairs, with the values percent-encoded. */
function* readComment(
  comment: string,
  position: number | undefined,
): Iterable<[key: 'tenant' | 'timeout', value: string]> {
  const body = comment.startsWith('/*')
    ? comment.slice(2, -2).trim()
    : malformed('It is not a block comment.', position);
  const pair = /([^\s=',]+)\s*=\s*'((?:[^'\\]|\\.)*)'\s*(?:,\s*|$)/sy;
  while (pair.lastIndex < body.length) {
    const [, key = '', written = ''] = pair.exec(body) ?? malformed("It is not a list of key='value' pairs.", position);
    if (!key.startsWith('partywall_')) continue;
    if (!Object.hasOwn(KEYS, key)) malformed(`The keys are ${Object.keys(KEYS).join(' and ')}.`, position);
    yield [KEYS[key as keyof typeof KEYS], decode(written.replace(/\\(.)/gs, '$1'), position)];
  }
}

function decode(value: string, position: number | undefined): string {
  try {
    return decodeURIComponent(value);
  } catch {
    return malformed('A value is not properly percent-encoded.', position);
  }
}

/** Ignoring it would run the statement for some other tenant than was meant. */
function malformed(detail: string, position: number | undefined): never {
  refuse('syntax', '42601', 'the proxy cannot read a comment that is addressed to it', {
    detail,
    hint: "Write it as /*partywall_tenant='name'*/.",
    position,
  });
}
