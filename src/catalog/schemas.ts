import { isDeepStrictEqual } from 'node:util';
import type { ClientBase } from 'pg';
import type { QualifiedName, Schema } from './catalog.js';
import { type Members, readMembers } from './members.js';
import { readObjects } from './objects.js';
import { inSnapshot } from './snapshot.js';
import { withDefinitions } from './view-definitions.js';
import { withWriteEffects } from './write-effects.js';

export const emptySchema = (name: string): Schema => ({
  name,
  relations: new Map(),
  routines: new Map(),
  operators: new Map(),
  types: new Map(),
});

/** Callers cache by identity, so what was read again and found the same stays the same object. */
export const keepIfEqual = <T>(held: T | undefined, read: T): T =>
  held !== undefined && isDeepStrictEqual(held, read) ? held : read;

/** Reads a tenant's schema, which is empty if it does not exist. The client must not be in a transaction. */
export const readSchema = (client: ClientBase, name: string): Promise<Schema> =>
  inSnapshot(client, async () => {
    const schemas = await addMembers(client, [emptySchema(name)], await readMembers(client, [name]));
    return schemas.get(name) ?? emptySchema(name);
  });

/**
 * Gives each of `bases` with those of `members` that lie in it. Those that are `opaque` lack their views' definitions.
 * Runs inside a snapshot.
 */
export async function addMembers(
  client: ClientBase,
  bases: readonly Schema[],
  members: Members,
  opaque: (name: string) => boolean = () => false,
): Promise<Map<string, Schema>> {
  const objects = await readObjects(client, members);
  const relations = groupBy('schema', await withWriteEffects(client, objects.relations));
  const routines = groupBy('schema', objects.routines);
  const operators = groupBy('schema', objects.operators);
  const types = groupBy('schema', objects.types);

  const schemas = new Map<string, Schema>();
  for (const base of bases) {
    const { name } = base;
    const schema = {
      name,
      relations: addNamed(base.relations, relations.get(name)),
      routines: addOverloads(base.routines, routines.get(name)),
      operators: addOverloads(base.operators, operators.get(name)),
      types: addNamed(base.types, types.get(name)),
    };
    schemas.set(name, opaque(name) ? schema : await withDefinitions(client, schema));
  }
  return schemas;
}

function addNamed<T extends QualifiedName>(base: ReadonlyMap<string, T>, added: readonly T[] | undefined) {
  return added ? new Map([...base, ...added.map((object) => [object.name, object] as const)]) : base;
}

function addOverloads<T extends QualifiedName>(
  base: ReadonlyMap<string, readonly T[]>,
  added: readonly T[] | undefined,
) {
  return added ? groupBy('name', [...[...base.values()].flat(), ...added]) : base;
}

function groupBy<T extends QualifiedName>(key: keyof QualifiedName, objects: readonly T[]): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const object of objects) {
    const group = groups.get(object[key]);
    if (group) group.push(object);
    else groups.set(object[key], [object]);
  }
  return groups;
}
