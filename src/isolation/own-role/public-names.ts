import type { Node } from '@pgsql/types';
import { formatNamePart, parseNameString } from '../../sql/name-string.js';
import { quoteIdentifier, quoteLiteral } from '../../sql/quote.js';
import type { Splicer } from '../../sql/splicer.js';
import { spanOf } from '../../sql/tokens.js';
import { readString } from '../constants.js';
import type { Place } from '../query/place.js';
import { missing } from '../refused.js';
import { ownSchemaOf, type Scope, tenantSchema } from '../scope.js';
import type { Parts } from './parts.js';
import { isRuled } from './relations.js';

// For a schema tenant, `public.x` is its own `x` unless that is a shared object. Most names in DDL have no location in
// the tree, so they are found among the tokens. One that is missed meets Postgres's own refusal.

/** `own` is a name that the statement creates or drops. `unlisted` is of a kind that the catalog does not hold. */
type Use = 'own' | 'unlisted' | 'any';

/** The schema that `public.name` means. Undefined where it should go out bare, so that Postgres tries both. */
export function schemaForPublic(name: string, use: Use, scope: Scope): string | undefined {
  const [own, shared] = [tenantSchema(scope), scope.catalog.schemas.get('public')];
  if (!own) return 'public';
  if (use === 'own' || !shared || own.relations.has(name)) return own.name;
  const relation = shared.relations.get(name);
  if (relation) return isRuled(relation, scope) ? 'public' : own.name;
  if (use === 'any' && !shared.routines.has(name) && !shared.types.has(name)) return own.name;
  const builtIn = scope.catalog.schemas.get('pg_catalog');
  if (scope.searchPath.includes('public') && !builtIn?.routines.has(name) && !builtIn?.types.has(name))
    return undefined;
  return own.routines.has(name) || own.types.has(name) ? own.name : 'public';
}

export const isConcealed = (schema: string | undefined, scope: Scope): boolean =>
  schema !== ownSchemaOf(scope) && (schema === 'partywall' || !!schema?.startsWith(scope.rules.schemaPrefix));

export function requireUnconcealed(schema: string | undefined, position: number | undefined, scope: Scope): void {
  if (isConcealed(schema, scope)) missing('3F000', `schema "${schema}" does not exist`, { position });
}

function nameAt({ tokens, source }: Splicer, index: number): string | undefined {
  const word = source.slice(tokens.start(index), tokens.end(index));
  return /^["A-Za-z_\u0080-\uffff]/.test(word) ? parseNameString(word)?.[0] : undefined;
}

const edited = new WeakMap<Splicer, Set<number>>();

/** Edits `public.x` at this token, once. */
function respellAt(index: number, use: Use, { text, draft }: Place): void {
  const name = nameAt(text, index + 2);
  const done = edited.get(text) ?? new Set();
  edited.set(text, done);
  if (done.has(index)) return;
  done.add(index);
  const schema = schemaForPublic(name ?? '', name === undefined ? 'unlisted' : use, draft.scope);
  if (schema === 'public') return;
  if (schema !== undefined) text.replace(spanOf(index), quoteIdentifier(schema));
  else if (name === undefined) text.replace(spanOf(index, index + 1), '');
  else text.replace(spanOf(text.tokens.is(index - 1, '.') ? index - 2 : index, index + 2), quoteIdentifier(name));
}

/** For the name of a function or a type, in a statement that is being rewritten. */
export function respellName(parts: readonly string[], location: number | undefined, place: Place): void {
  const { text, draft, views } = place;
  if (views) return;
  requireUnconcealed(parts.at(-2), text.source.position(location), draft.scope);
  if (parts.at(-2) === 'public') respellAt(text.tokens.at(location) + 2 * (parts.length - 2), 'any', place);
}

/** A name after one of these, outside any brackets, is what a CREATE makes. */
const CREATED = new Set('aggregate domain exists function procedure sequence table type view'.split(' '));

const NAMES_SCHEMAS = new Set(
  'AlterDefaultPrivilegesStmt AlterObjectSchemaStmt AlterOwnerStmt CommentStmt GrantStmt ReindexStmt'.split(' '),
);

/** For a statement that otherwise goes as it is. */
export function respellAll(statement: Node, parts: Parts, place: Place): void {
  const { text, draft } = place;
  const { tokens } = text;
  const { scope } = draft;
  const own = ownSchemaOf(scope);
  for (const [schema, location] of parts.schemas) requireUnconcealed(schema, text.source.position(location), scope);
  if (own === undefined) return;

  const namesSchemas = NAMES_SCHEMAS.has(Object.keys(statement)[0] ?? '');
  let isCreating = tokens.is(0, 'create') && !('CreateTrigStmt' in statement || 'IndexStmt' in statement);
  for (let index = 0; index < tokens.count; index += 1) {
    if (tokens.is(index, '(') || tokens.is(index, 'as')) isCreating = false;
    if (tokens.is(index + 1, '.')) {
      if (nameAt(text, index) !== 'public' || parts.columns.has(tokens.start(index))) continue;
      const isOwn = 'DropStmt' in statement || (isCreating && CREATED.has(tokens.keyword(index - 1) ?? ''));
      respellAt(index, isOwn ? 'own' : parts.unlisted.has(nameAt(text, index + 2)) ? 'unlisted' : 'any', place);
    } else if (namesSchemas && tokens.is(index - 1, 'schema')) {
      requireUnconcealed(nameAt(text, index), undefined, scope);
      if (nameAt(text, index) === 'public') text.replace(spanOf(index), quoteIdentifier(own));
    }
  }
  for (const constant of parts.relationNames) {
    const [name, schema] = parseNameString(readString(constant) ?? '')?.reverse() ?? [];
    if (name === undefined) continue;
    if (isConcealed(schema, scope)) missing('42P01', `relation "${schema}.${name}" does not exist`);
    if (schema !== 'public' || schemaForPublic(name, 'any', scope) !== own) continue;
    text.replace(spanOf(tokens.at(constant.location)), quoteLiteral([own, name].map(formatNamePart).join('.')));
  }
  for (const constant of parts.pathItems) {
    if (readString(constant) === 'public')
      text.prepend(spanOf(tokens.at(constant.location)), `${quoteIdentifier(own)}, `);
  }
}
