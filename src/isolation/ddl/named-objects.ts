import type { CommentStmt, DropStmt, Node, ObjectType } from '@pgsql/types';
import type { QualifiedName } from '../../catalog/catalog.js';
import { itemsOf, required, stringsOf, unwrap } from '../../sql/ast.js';
import { quoteIdentifier, quoteLiteral, quoteQualified } from '../../sql/quote.js';
import { writtenName } from '../names/schemas.js';
import { TEMPORARY_SCHEMA } from '../names/temporary.js';
import type { Command } from '../plan.js';
import type { Place } from '../query/place.js';
import { standIn } from '../statements/stand-in.js';
import { confineCascade } from './dependencies.js';
import { ownRelation, ownType, refuseDefinition, requireDdl } from './own-names.js';
import { forgetRelation, forgetType, touch } from './record.js';
import { planDropSchemas } from './schemas.js';

// DROP and COMMENT hold nothing but names, which have no locations in the tree, so they are written afresh.

interface Kind {
  readonly keyword: string;
  readonly holder: 'class' | 'type';
  /** For a part of a relation or a type: what stands between its name and the holder's. */
  readonly link?: string;
}

const KINDS: Partial<Record<ObjectType, Kind>> = {
  OBJECT_TABLE: { keyword: 'TABLE', holder: 'class' },
  OBJECT_INDEX: { keyword: 'INDEX', holder: 'class' },
  OBJECT_SEQUENCE: { keyword: 'SEQUENCE', holder: 'class' },
  OBJECT_VIEW: { keyword: 'VIEW', holder: 'class' },
  OBJECT_MATVIEW: { keyword: 'MATERIALIZED VIEW', holder: 'class' },
  OBJECT_TYPE: { keyword: 'TYPE', holder: 'type' },
  OBJECT_DOMAIN: { keyword: 'DOMAIN', holder: 'type' },
  OBJECT_COLUMN: { keyword: 'COLUMN', holder: 'class', link: '.' },
  OBJECT_TRIGGER: { keyword: 'TRIGGER', holder: 'class', link: 'ON' },
  OBJECT_TABCONSTRAINT: { keyword: 'CONSTRAINT', holder: 'class', link: 'ON' },
  OBJECT_DOMCONSTRAINT: { keyword: 'CONSTRAINT', holder: 'type', link: 'ON DOMAIN' },
};

function partsOf(node: Node): string[] {
  if ('String' in node) return [node.String.sval ?? ''];
  return 'TypeName' in node ? stringsOf(node.TypeName.names) : itemsOf(node).flatMap(partsOf);
}

function resolve(object: Node, { keyword, holder, link }: Kind, ifExists: boolean, { draft: { scope } }: Place) {
  const parts = partsOf(object);
  const part = link && quoteIdentifier(required(parts.pop()));
  const written = writtenName(parts, scope, undefined);
  // The proxy knows no indexes, nor every sequence that the open transaction made.
  const isIndex = keyword === 'INDEX';
  if (isIndex && !scope.temporary?.size) requireDdl(scope);
  const mayLack = ifExists || isIndex || keyword === 'SEQUENCE';
  const own: QualifiedName = (holder === 'type' ? ownType : ownRelation)(written, mayLack, scope);
  const name = quoteQualified(own) + (unwrap(object, 'TypeName')?.arrayBounds ? '[]' : '');
  return { own, sql: !link ? name : link === '.' ? `${name}.${part}` : `${part} ${link} ${name}` };
}

export function planDrop(drop: DropStmt, place: Place): Command {
  const { removeType, objects = [], missing_ok: ifExists = false } = drop;
  if (removeType === 'OBJECT_SCHEMA') return planDropSchemas(drop, place);
  const kind = KINDS[required(removeType)] ?? refuseDefinition('drop this kind of object', place.draft.scope);
  const cascades = drop.behavior === 'DROP_CASCADE';
  const names = objects.map((object) => {
    const { own, sql } = resolve(object, kind, ifExists, place);
    if (cascades) confineCascade(kind.holder, own, place);
    if (kind.link || (removeType === 'OBJECT_INDEX' && own.schema === TEMPORARY_SCHEMA)) touch(own, place);
    else if (kind.holder === 'type') forgetType(own, place);
    else forgetRelation(own, place);
    return sql;
  });
  const options = `${drop.concurrent ? 'CONCURRENTLY ' : ''}${ifExists ? 'IF EXISTS ' : ''}`;
  standIn(`DROP ${kind.keyword} ${options}${names.join(', ')}${cascades ? ' CASCADE' : ''}`, place);
  return 'ddl';
}

export function planComment({ objtype, object, comment }: CommentStmt, place: Place): Command {
  const kind = KINDS[required(objtype)] ?? refuseDefinition('comment on this kind of object', place.draft.scope);
  const { own, sql } = resolve(required(object), kind, false, place);
  touch(own, place);
  standIn(`COMMENT ON ${kind.keyword} ${sql} IS ${comment === undefined ? 'NULL' : quoteLiteral(comment)}`, place);
  return 'ddl';
}
