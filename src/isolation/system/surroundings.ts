import type { Alias, ColumnRef } from '@pgsql/types';
import { type NodeKind, type NodeOf, required, stringsOf, unwrap } from '../../sql/ast.js';
import { parse } from '../../sql/parser.js';
import type { Source } from '../../sql/source.js';
import { findRoutines } from '../functions/routines.js';
import { typeByOid } from '../names/types.js';
import type { Scope } from '../scope.js';

/** A node together with what holds it. */
export interface Site {
  readonly kind: string;
  readonly node: object;
  readonly parent: Site | undefined;
  /** The parent's field that holds it, and its index if that is a list. */
  readonly field: string;
  readonly index: number;
}

export const nodeAt = <Kind extends NodeKind>(site: Site | undefined, kind: Kind): NodeOf<Kind> | undefined =>
  site?.kind === kind ? (site.node as NodeOf<Kind>) : undefined;

const lastName = ({ fields }: ColumnRef): string | undefined => unwrap(fields?.at(-1), 'String')?.sval;

export const aliasAt = ({ node }: Site): Alias | undefined => (node as { alias?: Alias }).alias;

/**
 * The walk looks only downwards. The few statements that use catalogs also need to know what is around a node, so
 * they are parsed once more into a tree that can be climbed.
 */
export class Surroundings {
  static readonly #known = new WeakMap<Source, Surroundings>();
  readonly #byKind = new Map<string, Site[]>();
  readonly #byLocation = new Map<string, Site>();
  readonly #byName = new Map<string | undefined, Site[]>();

  static of(source: Source): Surroundings {
    const surroundings = Surroundings.#known.get(source) ?? new Surroundings(source);
    Surroundings.#known.set(source, surroundings);
    return surroundings;
  }

  private constructor(source: Source) {
    for (const { stmt } of parse(source)) this.#add(stmt, undefined, 'stmt', 0);
    for (const site of this.all('ColumnRef')) addTo(this.#byName, lastName(site.node), site);
  }

  all(kind: NodeKind): readonly Site[] {
    return this.#byKind.get(kind) ?? [];
  }

  at(kind: NodeKind, location = 0): Site {
    return required(this.#byLocation.get(`${kind} ${location}`));
  }

  /** Every column reference that ends in this name, whichever table it means. */
  references(name: string): readonly Site[] {
    return this.#byName.get(name) ?? [];
  }

  /** References that could take all of a FROM item's columns at once: `*`, `item.*`, `item` and `item.call`. */
  wholeRowUses(item: Site, name: string, scope: Scope): Site[] {
    const joins = joinsAround(item);
    const names = [name, ...joins.flatMap((join) => aliasAt(join)?.aliasname ?? [])];
    const query = (joins.at(-1) ?? item).parent;
    const stars = (this.#byName.get(undefined) ?? []).filter((star) => {
      const qualifier = unwrap(nodeAt(star, 'ColumnRef')?.fields?.at(-2), 'String')?.sval;
      const list = star.parent?.parent;
      return qualifier === undefined
        ? list === query || star.parent?.field !== 'targetList'
        : names.includes(qualifier);
    });
    const calls = [...this.#byName]
      .filter(([last]) => last !== undefined && takesRow(last, scope))
      .flatMap(([, sites]) => sites)
      .filter(({ node }: { node: ColumnRef }) => names.includes(unwrap(node.fields?.at(-2), 'String')?.sval ?? ''));
    return [...stars, ...calls, ...names.flatMap((each) => this.references(each))];
  }

  #add(value: unknown, parent: Site | undefined, field: string, index: number): void {
    if (typeof value !== 'object' || value === null) return;
    if (Array.isArray(value)) {
      for (const [at, item] of value.entries()) this.#add(item, parent, field, at);
      return;
    }
    const [wrapper = ''] = Object.keys(value);
    const isWrapped = /^[A-Z]/.test(wrapper);
    const node: { location?: number } = isWrapped ? required((value as Record<string, object>)[wrapper]) : value;
    const isArm = parent?.kind === 'SelectStmt' && (field === 'larg' || field === 'rarg');
    const bare = isArm ? 'SelectStmt' : field === 'typeName' ? 'TypeName' : 'relname' in node ? 'RangeVar' : field;
    const site = { kind: isWrapped ? wrapper : bare, node, parent, field, index };
    addTo(this.#byKind, site.kind, site);
    this.#byLocation.set(`${site.kind} ${node.location ?? 0}`, site);
    for (const [name, child] of Object.entries(node)) this.#add(child, site, name, 0);
  }
}

const takesRow = (name: string, scope: Scope) =>
  findRoutines({ schema: undefined, name, position: undefined }, 1, scope).some(({ argumentTypes: [type = 0] }) =>
    ['pseudo', 'composite'].includes(typeByOid(type, scope)?.kind ?? ''),
  );

function addTo<Key>(groups: Map<Key, Site[]>, key: Key, site: Site): void {
  if (!groups.get(key)?.push(site)) groups.set(key, [site]);
}

function joinsAround(item: Site): Site[] {
  const joins: Site[] = [];
  for (let site = item.parent; site?.kind === 'JoinExpr'; site = site.parent) joins.push(site);
  return joins;
}

/** Whether a join around the item could merge or rename this column of it, with no reference to show for that. */
export const isTakenByJoin = (item: Site, column: string): boolean =>
  joinsAround(item).some((site) => {
    const { isNatural, usingClause, alias } = required(nodeAt(site, 'JoinExpr'));
    return isNatural || alias?.colnames || stringsOf(usingClause).includes(column);
  });
