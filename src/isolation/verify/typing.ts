import type { A_Indirection, Node, TypeName } from '@pgsql/types';
import type { Relation, Routine, Schema, Type } from '../../catalog/catalog.js';
import { stringsOf, unwrap } from '../../sql/ast.js';
import { type Scope, tenantSchema } from '../scope.js';
import { allOf, type Field, soleTarget } from './fields.js';
import type { Namespaces } from './namespaces.js';
import { type Item, meaningOf, pathOf } from './references.js';
import { above, relationNamed } from './requirements.js';
import { overloads, schemasSearched, typeNamed } from './routines.js';

export const OIDS = { bool: 16, int8: 20, int4: 23, text: 25, json: 114, record: 2249, jsonb: 3802 } as const;

/** What is known of a value's type. Unless it is exact, it could also be any built-in one. */
export interface Typing {
  readonly exact?: number | undefined;
  /** The types that it could have or hold. */
  readonly held: ReadonlySet<number>;
  /** It takes whatever type is wanted. A client may also declare a parameter's. */
  readonly untyped?: 'literal' | 'parameter';
}

const ANY_BUILT_IN: Typing = { held: new Set() };

export const anyOf = (typings: readonly Typing[]): Typing => ({
  held: new Set(typings.flatMap(({ held }) => [...held])),
});

const indexes = new WeakMap<object, ReadonlyMap<number, Type>>();

function typesIn(owner: object, schemas: () => Iterable<Schema>): ReadonlyMap<number, Type> {
  const index =
    indexes.get(owner) ??
    new Map([...schemas()].flatMap(({ types }) => [...types.values()].map((type) => [type.oid, type] as const)));
  indexes.set(owner, index);
  return index;
}

/** Works out which types an expression could have, which decides the operators and casts that it could meet. */
export class Typings {
  readonly #found = new Map<object, Typing>();
  readonly #scope: Scope;
  readonly #namespaces: Namespaces;

  constructor(scope: Scope, namespaces: Namespaces) {
    this.#scope = scope;
    this.#namespaces = namespaces;
  }

  type(oid: number): Type | undefined {
    const { catalog } = this.#scope;
    const ownSchema = tenantSchema(this.#scope);
    const own = ownSchema && typesIn(ownSchema, () => [ownSchema]).get(oid);
    return own ?? typesIn(catalog, () => catalog.schemas.values()).get(oid);
  }

  of(source: object | number | undefined): Typing {
    if (source === undefined) return ANY_BUILT_IN;
    if (typeof source === 'number') {
      const held = new Set([source]);
      for (const oid of held) for (const inner of this.type(oid)?.holds ?? []) held.add(inner);
      return { exact: source, held };
    }
    let typing = this.#found.get(source);
    if (!typing) {
      // A recursive query's column is among its own sources.
      this.#found.set(source, ANY_BUILT_IN);
      typing = 'sources' in source ? this.#ofField(source as Field) : this.#ofNode(source as Node);
      this.#found.set(source, typing);
    }
    return typing;
  }

  /** Whether the value could be of this type with no conversion. */
  couldBe(typing: Typing, oid: number): boolean {
    const type = this.type(oid);
    if (type?.builtIn || typing.held.has(oid)) return true;
    return type?.kind === 'array' && type.holds.some((element) => this.couldBe(typing, element));
  }

  /** The columns of a query. */
  ofResult(query: Node | undefined): Typing {
    return this.#ofAll(allOf(this.#namespaces.resultOf(query)));
  }

  /** The type of `(row).name`, if that is certainly a field. */
  ofSelection({ arg, indirection = [] }: A_Indirection): Typing | undefined {
    const name = unwrap(indirection[0], 'String')?.sval;
    const [first, second] = unwrap(arg, 'CoalesceExpr')?.args ?? [];
    const row = second ? undefined : (first ?? soleTarget(arg)?.val ?? arg);
    const column = this.#relationCastTo(row)?.columns.find((each) => each.name === name);
    if (column) return this.of(column.type);
    if (name === undefined || !row || !('ColumnRef' in row)) return undefined;
    const { fields, rows, mayCall } = meaningOf(row);
    const [item, other] = fields.length > 0 || mayCall ? [] : rows;
    // Inside anything else, only a row of a named type keeps its fields.
    if (row !== arg && !item?.relation) return undefined;
    const { known = [] } = item?.fields() ?? {};
    // A table's row has the table's own names, whatever its alias calls them.
    const field = known.find((each) => (row !== arg && each.stored ? each.stored.column : each.name) === name);
    return field && !other ? this.of(field) : undefined;
  }

  #relationCastTo(node: Node | undefined): Relation | undefined {
    const { names, arrayBounds } = unwrap(node, 'TypeCast')?.typeName ?? {};
    const [relname, schemaname] = stringsOf(names).reverse();
    return relname && schemaname && !arrayBounds ? relationNamed({ schemaname, relname }, this.#scope) : undefined;
  }

  #ofAll(sources: readonly (object | number)[]): Typing {
    return anyOf(sources.map((source) => this.of(source)));
  }

  #ofField({ sources, isVague }: Field): Typing {
    const typing = sources.length === 1 ? this.of(sources[0]) : this.#ofAll(sources);
    return { held: typing.held, exact: isVague ? undefined : typing.exact };
  }

  #ofNode(node: Node): Typing {
    if ('A_Const' in node) {
      const { sval, isnull, ival, boolval } = node.A_Const;
      if (sval || isnull) return { ...ANY_BUILT_IN, untyped: 'literal' };
      return ival || boolval ? this.of(ival ? OIDS.int4 : OIDS.bool) : ANY_BUILT_IN;
    }
    if ('ParamRef' in node) return { ...ANY_BUILT_IN, untyped: 'parameter' };
    if ('CollateClause' in node) return this.of(node.CollateClause.arg);
    if ('ColumnRef' in node) return this.#ofReference(node);
    if ('TypeCast' in node) return this.of(node.TypeCast);
    if ('typeName' in node) return this.#ofTypeName(node.typeName as TypeName);
    if ('BoolExpr' in node || 'NullTest' in node || 'BooleanTest' in node) return ANY_BUILT_IN;
    if ('SubLink' in node) {
      const isTest = node.SubLink.testexpr || node.SubLink.subLinkType === 'EXISTS_SUBLINK';
      return isTest ? ANY_BUILT_IN : this.ofResult(node.SubLink.subselect);
    }
    if ('SelectStmt' in node) return this.ofResult(node);
    if ('FuncCall' in node) return this.#ofCall(stringsOf(node.FuncCall.funcname), this.of(node.FuncCall.args));
    const inside = this.#ofAll(Object.values(node).filter((child) => typeof child === 'object'));
    if ('RowExpr' in node) return anyOf([inside, this.of(OIDS.record)]);
    if ('A_Expr' in node) return anyOf([inside, this.#ofOperator(stringsOf(node.A_Expr.name), inside)]);
    if (!('A_Indirection' in node)) return inside;
    const { indirection = [] } = node.A_Indirection;
    const field = this.ofSelection(node.A_Indirection);
    if (field && indirection.length === 1) return field;
    const names = indirection.flatMap((step) => unwrap(step, 'String')?.sval ?? []);
    return names.reduce((value, name) => anyOf([value, this.#ofCall([name], value)]), field ? anyOf([field]) : inside);
  }

  #ofTypeName({ names, arrayBounds }: TypeName): Typing {
    const name = stringsOf(names);
    const { exact, held } = this.of(typeNamed(name, this.#scope)?.oid);
    // A temporary table's row type comes before any other of its name.
    const isShadowed = name.length === 1 && this.#scope.temporary?.has(name.join());
    return { held, exact: arrayBounds || isShadowed ? undefined : exact };
  }

  #ofReference(node: Node): Typing {
    const { fields, rows, mayCall } = meaningOf(node);
    if (fields.length === 1 && rows.length === 0) return this.of(fields[0]);
    const whole = anyOf(rows.map((item) => this.#ofRow(item)));
    return anyOf([this.#ofAll(fields), mayCall ? this.#ofCall([pathOf(node).at(-1) ?? ''], whole) : whole]);
  }

  #ofRow({ relation, fields }: Item): Typing {
    const family = new Set(relation && [relation]);
    for (const member of family) for (const parent of above(member, this.#scope.catalog)) family.add(parent);
    return this.#ofAll([OIDS.record, ...[...family].map(({ rowType }) => rowType), ...allOf(fields())]);
  }

  #ofCall(name: readonly string[], given: Typing): Typing {
    const routines = overloads(name, this.#scope);
    return anyOf([
      this.#returnedBy(routines, given),
      this.of(routines.length > 0 ? undefined : typeNamed(name, this.#scope)?.oid),
    ]);
  }

  /** Only an operator that takes these operands counts. */
  #ofOperator(name: readonly string[], given: Typing): Typing {
    const routines = schemasSearched(name, this.#scope)
      .flatMap(({ operators }) => operators.get(name.at(-1) ?? '') ?? [])
      .filter(
        ({ routine, left, right }) =>
          !routine.builtIn && [left, right].every((oid) => !oid || this.couldBe(given, oid)),
      )
      .flatMap(({ routine }) => overloads([routine.schema, routine.name], this.#scope));
    return this.#returnedBy(routines, given);
  }

  /** A polymorphic function can return its arguments' types. */
  #returnedBy(routines: readonly Routine[], given: Typing): Typing {
    const results = [...new Set(routines.map(({ returnType }) => returnType))];
    const isPolymorphic = results.some((oid) => this.type(oid)?.kind === 'pseudo');
    return anyOf([this.#ofAll(results), isPolymorphic ? given : ANY_BUILT_IN]);
  }
}
