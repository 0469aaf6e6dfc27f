import type { Node } from '@pgsql/types';

type KeysOfEach<Union> = Union extends unknown ? keyof Union : never;

/**
 * The parser wraps a node as `{ Kind: fields }`, except in a field whose kind is fixed. It leaves out every zero,
 * false and empty value, so an absent `location` is 0.
 */
export type NodeKind = KeysOfEach<Node>;
export type NodeOf<Kind extends NodeKind> = Extract<Node, Record<Kind, unknown>>[Kind];

/** Parts of statements, and forms that only PL/pgSQL or the analyser make, are left out. */
export type StatementKind = Exclude<
  Extract<NodeKind, `${string}Stmt`>,
  'RawStmt' | 'SetOperationStmt' | 'ReturnStmt' | 'PLAssignStmt' | 'ReplicaIdentityStmt'
>;

/** Undefined for `{}`, which stands for a null in a list. */
export function kindOf(node: Node): NodeKind | undefined {
  for (const kind in node) return kind as NodeKind;
  return undefined;
}

export function unwrap<Kind extends NodeKind>(node: Node | undefined, kind: Kind): NodeOf<Kind> | undefined {
  return (node as Partial<Record<Kind, NodeOf<Kind>>> | undefined)?.[kind];
}

/** For a list that the grammar fills with one kind only. */
export function unwrapAll<Kind extends NodeKind>(nodes: readonly Node[] | undefined, kind: Kind): NodeOf<Kind>[] {
  return (nodes ?? []).map((node) => required(unwrap(node, kind)));
}

/** For a field that the grammar always fills. */
export function required<Value>(value: Value | undefined): Value {
  if (value === undefined) throw new TypeError('the parse tree has an unexpected shape');
  return value;
}

export const stringsOf = (nodes: readonly Node[] | undefined): string[] =>
  unwrapAll(nodes, 'String').map(({ sval }) => sval ?? '');

export const itemsOf = (node: Node | undefined): Node[] => unwrap(node, 'List')?.items ?? [];

/** `*`, `t.*` or `(x).*`: in a list, it stands for any number of values. */
export function isStar(node: Node | undefined): boolean {
  const path = unwrap(node, 'ColumnRef')?.fields ?? unwrap(node, 'A_Indirection')?.indirection;
  return unwrap(path?.at(-1), 'A_Star') !== undefined;
}

/** A string, NULL or parameter, which takes its type from where it stands. */
export function isUntyped(node: Node | undefined): boolean {
  const constant = unwrap(node, 'A_Const');
  return constant ? constant.sval !== undefined || constant.isnull === true : unwrap(node, 'ParamRef') !== undefined;
}

/** A constant as text; null for NULL, undefined for a bit string. */
export function constantText({ ival, fval, sval, boolval, isnull }: NodeOf<'A_Const'>): string | null | undefined {
  if (ival) return String(ival.ival ?? 0);
  if (boolval) return String(boolval.boolval ?? false);
  if (sval) return sval.sval ?? '';
  return isnull ? null : fval?.fval;
}

/** Whether `test` holds for any wrapped node in a tree. It answers `skip` to pass over what a node holds. */
export function someNode(tree: unknown, test: (node: Node) => boolean | 'skip'): boolean {
  if (typeof tree !== 'object' || tree === null) return false;
  const verdict = /^[A-Z]/.test(kindOf(tree as Node) ?? '') && test(tree as Node);
  if (verdict === 'skip') return false;
  return verdict || (!('A_Const' in tree) && Object.values(tree).some((child) => someNode(child, test)));
}

/** Where the text of a node begins, but for parentheses, which leave no trace in the tree. */
export function firstLocation(node: object): number {
  let first = Infinity;
  for (const [field, value] of Object.entries(node)) {
    if (field === 'location' && value >= 0) first = Math.min(first, value);
    else if (typeof value === 'object') first = Math.min(first, firstLocation(value));
  }
  return first;
}
