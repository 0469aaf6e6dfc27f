import type { Operator, Relation } from '../../catalog/catalog.js';
import type { Draft } from '../draft.js';
import { parentsOf } from '../guards/table-rules.js';
import { typeByOid, withHeldTypes } from '../names/types.js';
import type { Scope } from '../scope.js';
import type { OperatorUse } from './reach.js';

export const TYPE_OIDS = { text: 25, json: 114, jsonb: 3802, record: 2249 } as const;

/** The types that a statement could hold a value of. Every built-in type counts. */
export class ReachableTypes {
  readonly #scope: Scope;
  readonly #reached: ReadonlySet<number>;
  readonly #makesRecords: boolean;

  constructor({ reach, scope, itemNames }: Draft) {
    const wholeRows = reach.usesWholeRows || [...itemNames].some((name) => reach.mentioned.has(name));
    const rowTypes = (relation: Relation): number[] => [
      relation.rowType,
      ...parentsOf(relation, scope.catalog).flatMap(rowTypes),
    ];
    const read = [...reach.relations].flatMap((relation) => [
      ...relation.columns.filter(({ name }) => wholeRows || reach.mentioned.has(name)).map(({ type }) => type),
      ...(wholeRows ? rowTypes(relation) : []),
    ]);
    this.#scope = scope;
    this.#reached = withHeldTypes([...read, ...reach.produced, ...reach.castTo], scope);
    this.#makesRecords = wholeRows || reach.makesRecords || reach.produced.has(TYPE_OIDS.record);
  }

  isBuiltIn(oid: number): boolean {
    return typeByOid(oid, this.#scope)?.builtIn === true;
  }

  has(oid: number): boolean {
    const type = typeByOid(oid, this.#scope);
    if (type?.builtIn || this.#reached.has(oid)) return true;
    return type?.kind === 'array' && type.holds.some((element) => this.has(element));
  }

  /** Whether Postgres could choose this operator for this use. */
  canChoose({ name, left, right }: Operator, use: OperatorUse): boolean {
    if ((left === 0) !== (use.left === 'absent')) return false;
    const givenLeft = left === 0 ? 0 : this.#given(left, use.left === 'untyped');
    const givenRight = this.#given(right, use.right === 'untyped');
    if (givenLeft === undefined || givenRight === undefined) return false;
    if (use.qualified || (givenLeft === left && givenRight === right)) return true;

    // It needs a conversion, so a built-in that matches exactly wins. An untyped operand is first taken to be like the other.
    const known = [givenLeft, givenRight].find((given) => typeof given === 'number' && given !== 0) ?? TYPE_OIDS.text;
    const [exactLeft, exactRight] = [givenLeft, givenRight].map((given) => (given === 'untyped' ? known : given));
    const builtIns = this.#scope.catalog.schemas.get('pg_catalog')?.operators.get(name) ?? [];
    return !builtIns.some((rival) => rival.routine.builtIn && rival.left === exactLeft && rival.right === exactRight);
  }

  /** What the statement could give for an argument of this type: the type itself, or something that converts to it. */
  #given(oid: number, untyped: boolean): number | 'untyped' | undefined {
    if (this.has(oid)) return oid;
    const type = typeByOid(oid, this.#scope);
    const [base] = type?.kind === 'domain' ? type.holds : [];
    if (base !== undefined) return this.#given(base, untyped);
    const cast = this.#scope.catalog.casts.find(
      ({ target, source, context }) => target === oid && context === 'implicit' && this.has(source),
    );
    if (cast) return cast.source;
    if (type?.kind === 'composite' && this.#makesRecords) return TYPE_OIDS.record;
    return untyped ? 'untyped' : undefined;
  }
}
