import type { Schema } from '../../catalog/catalog.js';
import { quoteIdentifier } from '../../sql/quote.js';
import type { Splicer } from '../../sql/splicer.js';
import { spanOf } from '../../sql/tokens.js';
import { missing, refuse, unsupported } from '../refused.js';
import { lookUpSchema, ownSchemaOf, ownsDatabase, type Scope, serverPath, tenantSchema } from '../scope.js';

/** A name as the client wrote it. */
export interface WrittenName {
  readonly schema: string | undefined;
  readonly name: string;
  readonly position: number | undefined;
  /** It stands in a view's definition, where `public.x` is always the shared one. */
  readonly inView?: boolean;
}

export const displayName = ({
  schema,
  name,
}: {
  readonly schema: string | undefined;
  readonly name: string;
}): string => (schema === undefined ? name : `${schema}.${name}`);

/** Reads `[[database.]schema.]name`. */
export function writtenName(parts: readonly string[], scope: Scope, position: number | undefined): WrittenName {
  if (parts.length > 3) {
    refuse('syntax', '42601', `improper qualified name (too many dotted names): ${parts.join('.')}`, { position });
  }
  if (parts.length === 3 && parts[0] !== scope.catalog.database) {
    unsupported(`cross-database references are not implemented: ${parts.join('.')}`, { position });
  }
  return { schema: parts.at(-2), name: parts.at(-1) ?? '', position };
}

/** Another tenant's schema, the proxy's own, and temporary and TOAST schemas are not there. */
export function visibleSchema(name: string, scope: Scope): Schema | undefined {
  const isVisible = name === ownSchemaOf(scope) || isSystemSchema(name) || !isReserved(name, scope.rules);
  return isVisible ? lookUpSchema(name, scope) : undefined;
}

const isReserved = (name: string, { schemaPrefix }: Scope['rules']) =>
  name.startsWith(schemaPrefix) || name === 'partywall' || name.startsWith('pg_');

/** Whether no other tenant has anything in this schema. */
export const ownsSchema = (name: string, scope: Scope): boolean =>
  name === 'pg_temp' ||
  name === ownSchemaOf(scope) ||
  (ownsDatabase(scope) && !isSystemSchema(name) && !isReserved(name, scope.rules));

/** Whether its schema only chose the tenant. It then resolves as a bare name, and must be pinned to what it finds. */
export const isLabel = ({ schema, inView }: WrittenName, { prefixMeansShared, rules }: Scope): boolean =>
  !!prefixMeansShared && !inView && !!schema?.startsWith(rules.schemaPrefix);

export const isSystemSchema = (name: string): boolean => name === 'pg_catalog' || name === 'information_schema';

const paths = new WeakMap<Scope, readonly Schema[]>();

/** Where an unqualified name is looked for, in order. */
function searchedSchemas(scope: Scope): readonly Schema[] {
  let path = paths.get(scope);
  if (!path) {
    const names = new Set(['pg_catalog', ...serverPath(scope)]);
    path = [...names].flatMap((name) => visibleSchema(name, scope) ?? []);
    paths.set(scope, path);
  }
  return path;
}

type Shelf = 'relations' | 'routines' | 'types' | 'operators';

/** Where this name may be. For a schema tenant, `public.x` is its own `x` when it has one. */
export function schemasFor(written: WrittenName, shelf: Shelf, scope: Scope): readonly Schema[] {
  const { schema, name, inView } = written;
  if (schema === undefined || (shelf !== 'operators' && isLabel(written, scope))) return searchedSchemas(scope);
  const mayBeOwn = schema === 'public' && shelf !== 'operators' && !inView;
  const ownSchema = tenantSchema(scope);
  if (mayBeOwn && ownSchema?.[shelf].has(name)) return [ownSchema];
  const found = visibleSchema(schema, scope);
  return found ? [found] : [];
}

/** For every kind of name but a relation's, Postgres complains of the schema first. */
export function requireSchema({ schema, position }: WrittenName, scope: Scope): void {
  if (schema !== undefined && !visibleSchema(schema, scope)) {
    missing('3F000', `schema "${schema}" does not exist`, { position });
  }
}

/** Makes the dotted name at `location`, of so many parts, name `schema`. */
export function pinSchema(text: Splicer, location: number | undefined, parts: number, schema: string): void {
  const first = text.tokens.at(location);
  if (parts === 1) text.prepend(spanOf(first), `${quoteIdentifier(schema)}.`);
  else text.replace(spanOf(first + 2 * (parts - 2)), quoteIdentifier(schema));
}
