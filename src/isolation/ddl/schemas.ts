import type { CreateExtensionStmt, CreateSchemaStmt, DropStmt } from '@pgsql/types';
import { stringsOf } from '../../sql/ast.js';
import { ownsSchema } from '../names/schemas.js';
import type { Command } from '../plan.js';
import type { Place } from '../query/place.js';
import { ThrownRefusal } from '../refused.js';
import { ownRoleOf, ownsDatabase, tenantSchema } from '../scope.js';
import { answerInProxy } from '../statements/stand-in.js';
import { isOwn, refuseDefinition, refuseShared, requireDdl } from './own-names.js';
import { define, forgetRelation, forgetType } from './record.js';

export function planCreateSchema(create: CreateSchemaStmt, place: Place): Command {
  const { scope } = place.draft;
  const { schemaname: schema = '', if_not_exists: ifNotExists } = create;
  requireDdl(scope);
  if (create.authrole || create.schemaElts) refuseDefinition('create a schema with an owner or contents', scope);
  const ownSchema = tenantSchema(scope);
  const exists = ownRoleOf(scope) || ownSchema?.relations.size;
  const isThere = ownSchema && (schema === 'public' || (schema === ownSchema.name && exists));
  if (ifNotExists && isThere) answerInProxy('CREATE SCHEMA', place);
  else if (ownsSchema(schema, scope)) define(place, { kind: 'schema', schema, exists: true });
  else refuseDefinition(`create schema "${schema}"`, scope);
  return 'ddl';
}

export function planDropSchemas({ objects }: DropStmt, place: Place): Command {
  const { scope } = place.draft;
  requireDdl(scope);
  for (const schema of stringsOf(objects)) {
    if (!ownsDatabase(scope) || !ownsSchema(schema, scope)) refuseDefinition(`drop schema "${schema}"`, scope);
    const known = scope.catalog.schemas.get(schema);
    for (const relation of known?.relations.values() ?? []) {
      if (!isOwn(relation, scope)) refuseShared(relation);
      forgetRelation(relation, place);
    }
    for (const type of known?.types.values() ?? []) forgetType(type, place);
    define(place, { kind: 'schema', schema, exists: false });
  }
  return 'ddl';
}

/** Migrations ask for their extensions. One that is there already needs nothing done. */
export function planCreateExtension({ extname, if_not_exists }: CreateExtensionStmt, place: Place): Command {
  const { scope } = place.draft;
  requireDdl(scope);
  const members = [...scope.catalog.schemas.values()].flatMap(({ routines }) => [...routines.values()].flat());
  if (!if_not_exists || !(extname === 'plpgsql' || members.some(({ extension }) => extension === extname))) {
    throw new ThrownRefusal({
      kind: 'refusal',
      reason: 'statement',
      code: '42501',
      message: `permission denied to create extension "${extname}"`,
      hint: 'Install it with `partywall migrate`. CREATE EXTENSION IF NOT EXISTS then succeeds.',
      unknownName: true,
    });
  }
  answerInProxy('CREATE EXTENSION', place);
  return 'ddl';
}
