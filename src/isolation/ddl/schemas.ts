import type { CreateExtensionStmt, CreateSchemaStmt, DropStmt } from '@pgsql/types';
import { stringsOf } from '../../sql/ast.js';
import { ownsSchema } from '../names/schemas.js';
import type { Command } from '../plan.js';
import type { Place } from '../query/place.js';
import { forbid } from '../refused.js';
import { ownsDatabase } from '../scope.js';
import { isOwn, refuseDefinition, refuseShared, requireDdl } from './own-names.js';
import { define, forgetRelation, forgetType } from './record.js';

export function planCreateSchema(create: CreateSchemaStmt, place: Place): Command {
  const { scope } = place.draft;
  const { schemaname: schema = '' } = create;
  requireDdl(scope);
  if (create.authrole || create.schemaElts) refuseDefinition('create a schema with an owner or contents', scope);
  if (ownsSchema(schema, scope)) define(place, { kind: 'schema', schema, exists: true });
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

export function planCreateExtension({ extname }: CreateExtensionStmt, { draft }: Place): Command {
  requireDdl(draft.scope);
  return forbid('statement', `permission denied to create extension "${extname}"`, {
    hint: 'Install it with `partywall migrate`. CREATE EXTENSION IF NOT EXISTS then succeeds.',
  });
}
