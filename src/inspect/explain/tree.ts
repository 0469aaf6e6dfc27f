import type { NodeKind, NodeOf } from '../../sql/ast.js';
import { parse } from '../../sql/parser.js';
import { Source } from '../../sql/source.js';

export type FindNodes = <Kind extends NodeKind>(kind: Kind) => NodeOf<Kind>[];

/** Finds a statement's nodes by kind, at any depth. It serves only to describe a plan, never to decide one. */
export function nodesOf(sql: string): FindNodes {
  const byKey = new Map<string, unknown[]>();
  const pending: object[] = [parse(new Source(sql))];
  for (const node of pending) {
    for (const [key, value] of Object.entries(node)) {
      if (typeof value !== 'object' || value === null) continue;
      pending.push(value);
      if (!byKey.get(key)?.push(value)) byKey.set(key, [value]);
    }
  }
  return <Kind extends NodeKind>(kind: Kind) => (byKey.get(kind) ?? []) as NodeOf<Kind>[];
}
