import type { Node, ObjectType, RangeVar } from '@pgsql/types';

/** An existing object that a statement changes, as it is written there. */
export interface Subject {
  readonly kind: 'relation' | 'type' | 'function';
  readonly schema: string | undefined;
  readonly name: string;
}

const KINDS: Partial<Record<ObjectType, Subject['kind'] | 'part'>> = {
  OBJECT_TABLE: 'relation',
  OBJECT_VIEW: 'relation',
  OBJECT_MATVIEW: 'relation',
  OBJECT_INDEX: 'relation',
  OBJECT_SEQUENCE: 'relation',
  OBJECT_FOREIGN_TABLE: 'relation',
  OBJECT_COLUMN: 'part',
  OBJECT_TABCONSTRAINT: 'part',
  OBJECT_TRIGGER: 'part',
  OBJECT_POLICY: 'part',
  OBJECT_RULE: 'part',
  OBJECT_TYPE: 'type',
  OBJECT_DOMAIN: 'type',
  OBJECT_DOMCONSTRAINT: 'type',
  OBJECT_FUNCTION: 'function',
  OBJECT_PROCEDURE: 'function',
  OBJECT_ROUTINE: 'function',
  OBJECT_AGGREGATE: 'function',
};

function named(kind: Subject['kind'], parts: readonly Node[] = []): Subject[] {
  const [name, schema] = parts.map((part) => ('String' in part ? part.String.sval : undefined)).reverse();
  return name === undefined ? [] : [{ kind, schema, name }];
}

const relation = (range: RangeVar | undefined): Subject[] =>
  range?.relname === undefined ? [] : [{ kind: 'relation', schema: range.schemaname, name: range.relname }];

function object(type: ObjectType | undefined, node: Node | undefined): Subject[] {
  const kind = type && KINDS[type];
  if (!kind || !node) return [];
  if ('RangeVar' in node) return relation(node.RangeVar);
  if ('TypeName' in node) return named('type', node.TypeName.names);
  if ('ObjectWithArgs' in node) return named('function', node.ObjectWithArgs.objname);
  if (!('List' in node)) return [];
  return kind === 'part' ? named('relation', node.List.items?.slice(0, -1)) : named(kind, node.List.items);
}

const objects = (type: ObjectType | undefined, nodes: readonly Node[] = []) =>
  nodes.flatMap((node) => object(type, node));

export function subjectsOf(node: Node): Subject[] {
  if ('DropStmt' in node) return objects(node.DropStmt.removeType, node.DropStmt.objects);
  if ('TruncateStmt' in node) return objects('OBJECT_TABLE', node.TruncateStmt.relations);
  if ('GrantStmt' in node) return objects(node.GrantStmt.objtype, node.GrantStmt.objects);
  if ('CommentStmt' in node) return object(node.CommentStmt.objtype, node.CommentStmt.object);
  if ('AlterEnumStmt' in node) return named('type', node.AlterEnumStmt.typeName);
  if ('AlterDomainStmt' in node) return named('type', node.AlterDomainStmt.typeName);
  if ('AlterFunctionStmt' in node) return named('function', node.AlterFunctionStmt.func?.objname);
  if ('AlterSeqStmt' in node) return relation(node.AlterSeqStmt.sequence);
  if ('CreatePolicyStmt' in node) return relation(node.CreatePolicyStmt.table);
  if ('AlterPolicyStmt' in node) return relation(node.AlterPolicyStmt.table);
  if ('CreateStmt' in node) {
    return node.CreateStmt.partbound ? objects('OBJECT_TABLE', node.CreateStmt.inhRelations) : [];
  }
  if ('CreateForeignTableStmt' in node || 'CopyStmt' in node) return [];

  // The rest name their subject alike: ALTER, CREATE INDEX, TRIGGER and RULE, and the writes.
  const [body]: CommonFields[] = Object.values(node);
  const nested = (body?.withClause?.ctes ?? []).flatMap((cte) =>
    'CommonTableExpr' in cte && cte.CommonTableExpr.ctequery ? subjectsOf(cte.CommonTableExpr.ctequery) : [],
  );
  return [...relation(body?.relation), ...object(body?.renameType ?? body?.objectType, body?.object), ...nested];
}

interface CommonFields {
  readonly relation?: RangeVar;
  readonly object?: Node;
  readonly objectType?: ObjectType;
  readonly renameType?: ObjectType;
  readonly withClause?: { readonly ctes?: readonly Node[] };
}
