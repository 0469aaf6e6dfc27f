import type { RoutineName } from '../../catalog/catalog.js';
import { displayName } from '../names/schemas.js';
import { typeByOid, withHeldTypes } from '../names/types.js';
import { couldHaveOwnRole, withOwnRoleHint } from '../own-role/hint.js';
import type { Refusal } from '../plan.js';
import { allSchemas, ownRoleOf, type Scope } from '../scope.js';
import { isAllowed } from './allowed.js';

// A type that a client declares for a parameter is a cast that the SQL does not show, so no plan has allowed for it.

interface Declared {
  /** It is this tenant's to see, and reading a value of it looks up no object by name. */
  readonly isPlain: boolean;
  /** What a value of it could run: domains' checks, casts from it, and operators on it. */
  readonly routines: readonly RoutineName[];
}

const known = new WeakMap<Scope, Map<number, Declared>>();
const UNKNOWN: Declared = { isPlain: false, routines: [] };

function declared(oid: number, scope: Scope): Declared {
  const cached = known.get(scope)?.get(oid);
  if (cached || !typeByOid(oid, scope)) return cached ?? UNKNOWN;
  const held = [...withHeldTypes([oid], scope)].flatMap((each) => typeByOid(each, scope) ?? []);
  const namesObjects = held.some(({ builtIn, name }) => builtIn && /^reg(?!config|dictionary)/.test(name));
  const custom = new Set(held.filter(({ builtIn }) => !builtIn).map((type) => type.oid));
  const takes = (type: number) => {
    const { kind, holds = [] } = typeByOid(type, scope) ?? {};
    return custom.has(type) || (kind === 'array' && holds.some((element) => custom.has(element)));
  };
  const schemas = custom.size > 0 ? allSchemas(scope) : [];
  const operators = schemas.flatMap((schema) => [...(schema?.operators.values() ?? [])].flat());
  const routines = [
    ...held.flatMap(({ checks }) => checks),
    ...scope.catalog.casts.filter(({ source }) => takes(source)).map(({ routine }) => routine),
    ...operators.filter(({ left, right }) => takes(left) || takes(right)).map(({ routine }) => routine),
  ];
  const result = { isPlain: !namesObjects && held[0]?.checks.length === 0, routines };
  known.set(scope, (known.get(scope) ?? new Map<number, Declared>()).set(oid, result));
  return result;
}

export const isDeclarable = (oid: number, scope: Scope): boolean =>
  oid === 0 || !!ownRoleOf(scope) || declared(oid, scope).isPlain;

export const routinesOfDeclared = (oids: readonly number[], scope: Scope): RoutineName[] =>
  oids.flatMap((oid) => declared(oid, scope).routines);

export function refuseDeclared(oid: number, scope: Scope): Refusal | undefined {
  const barred = declared(oid, scope).routines.find((routine) => !isAllowed(routine, scope));
  if (isDeclarable(oid, scope) && !barred) return undefined;
  const refusal: Refusal = {
    kind: 'refusal',
    reason: 'unsupported',
    code: '42501',
    message: `a parameter cannot be declared with type ${oid}`,
    detail: barred && `A value of it could call ${displayName(barred)}, which is not among \`functions.trusted\`.`,
    hint: 'Leave its type unspecified, and cast it in the statement.',
  };
  return couldHaveOwnRole(scope) ? withOwnRoleHint(refusal) : refusal;
}
