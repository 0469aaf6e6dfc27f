import type { Catalog, Column, Schema, Type } from '../../catalog/catalog.js';
import { type Scope, tenantSchema } from '../scope.js';
import { schemasFor, type WrittenName } from './schemas.js';

export function findType(written: WrittenName, scope: Scope): Type | undefined {
  for (const schema of schemasFor(written, 'types', scope)) {
    const type = schema.types.get(written.name);
    if (type) return type;
  }
  return undefined;
}

const indexes = new WeakMap<Catalog | Schema, ReadonlyMap<number, Type>>();

function indexOf(owner: Catalog | Schema): ReadonlyMap<number, Type> {
  let index = indexes.get(owner);
  if (!index) {
    const schemas = 'schemas' in owner ? [...owner.schemas.values()] : [owner];
    index = new Map(schemas.flatMap(({ types }) => [...types.values()]).map((type) => [type.oid, type]));
    indexes.set(owner, index);
  }
  return index;
}

export function typeByOid(oid: number, scope: Scope): Type | undefined {
  const ownSchema = tenantSchema(scope);
  return indexOf(scope.catalog).get(oid) ?? (ownSchema && indexOf(ownSchema).get(oid));
}

/** These types, and every type that their values hold, at any depth. */
export function withHeldTypes(oids: Iterable<number>, scope: Scope): Set<number> {
  const all = new Set(oids);
  for (const oid of all) for (const held of typeByOid(oid, scope)?.holds ?? []) all.add(held);
  return all;
}

const ANY_PRECISION = 0xffff;

/** What follows the name of its type. The fields decide how a string is read: for `interval day`, '5' is five days. */
export function intervalFields({ intervalModifier = -1 }: Column): string {
  if (intervalModifier < 0) return '';
  const [fields, precision] = [intervalModifier >> 16, intervalModifier & ANY_PRECISION];
  return precision === ANY_PRECISION ? `(${fields})` : `(${fields}, ${precision})`;
}
