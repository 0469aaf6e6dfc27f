import type { Routine, RoutineName, Schema, Type } from '../../catalog/catalog.js';
import { classifyBuiltin } from '../lists/builtins.js';
import { isHarmlessMember } from '../lists/extensions.js';
import { ownSchemaOf, type Scope, tenantSchema } from '../scope.js';
import { demand, isReserved } from './requirements.js';

/** Undefined for one that the tenant may not know of. */
export function schemaNamed(name: string, scope: Scope): Schema | undefined {
  if (name === ownSchemaOf(scope)) return tenantSchema(scope);
  const isOpen = name === 'pg_catalog' || name === 'information_schema' || !isReserved(name, scope);
  return isOpen ? scope.catalog.schemas.get(name) : undefined;
}

const paths = new WeakMap<Scope, readonly Schema[]>();

/** Where Postgres looks for a function, an operator or a type of this dotted name, in order. */
export function schemasSearched(name: readonly string[], scope: Scope): readonly Schema[] {
  const existing = (names: readonly string[]) =>
    names.map((each) => schemaNamed(each, scope)).filter((each) => each !== undefined);
  if (name.length > 1) return existing(name.slice(-2, -1));
  const path = paths.get(scope) ?? existing(['pg_catalog', ownSchemaOf(scope) ?? '', ...scope.searchPath]);
  paths.set(scope, path);
  return path;
}

/** The functions that a call with so many arguments could mean. Any number matches `undefined`. */
export function routinesNamed(name: readonly string[], count: number | undefined, scope: Scope): Routine[] {
  const fits = ({ argumentTypes, defaults, variadic }: Routine) => {
    const omitted = argumentTypes.length - (count ?? argumentTypes.length);
    return omitted < 0 ? variadic : omitted <= defaults;
  };
  return overloads(name, scope).filter((routine) => routine.kind !== 'procedure' && fits(routine));
}

export const overloads = (name: readonly string[], scope: Scope): Routine[] =>
  schemasSearched(name, scope).flatMap(({ routines }) => routines.get(name.at(-1) ?? '') ?? []);

export const typeNamed = (name: readonly string[], scope: Scope): Type | undefined =>
  schemasSearched(name, scope).flatMap(({ types }) => types.get(name.at(-1) ?? '') ?? [])[0];

/** The type that `name(x)` or `x.name` could be a cast to. */
export function castNamed(name: readonly string[], scope: Scope): Type | undefined {
  const type = typeNamed(name, scope);
  return type?.kind === 'composite' ? undefined : type;
}

/** The verifier's own reading of which functions a tenant may run on any arguments. */
export function mayRun(routine: RoutineName, { rules: { trustedFunctions } }: Scope): boolean {
  const { schema, name, builtIn } = routine;
  if (builtIn) return schema === 'pg_catalog' && classifyBuiltin(name) === 'harmless';
  return [name, `${schema}.${name}`].some((listed) => trustedFunctions.has(listed)) || isHarmlessMember(routine);
}

export function demandMayRun(routines: readonly RoutineName[], scope: Scope): void {
  for (const routine of routines) demand(mayRun(routine, scope), `it could call ${routine.schema}.${routine.name}`);
}
