import type { Operator, Relation, Routine } from '../../catalog/catalog.js';

/** An `untyped` operand takes whatever type the operator wants. A prefix operator's left one is `absent`. */
export interface Operands {
  readonly left: 'typed' | 'untyped' | 'absent';
  readonly right: 'typed' | 'untyped';
}

export interface OperatorUse extends Operands {
  /** The operators of that name that Postgres does not ship. */
  readonly candidates: readonly Operator[];
  readonly qualified: boolean;
  readonly early: boolean;
  readonly position: number | undefined;
}

/**
 * The proxy does not infer types, so it cannot tell which operator or cast Postgres will choose. It gathers which
 * types the statement could produce at all; `checkReach` then rules out the functions that no such type leads to.
 */
export class Reach {
  readonly relations = new Set<Relation>();
  /** The functions of the core that it may call. */
  readonly builtIns = new Set<Routine>();
  /** The column names that the statement computes with. */
  readonly mentioned = new Set<string>();
  /** It may compute with columns that it does not name. */
  usesWholeRows = false;
  makesRecords = false;
  /** It calls some function or concatenates, which can cast a value to text or JSON unasked. */
  computes = false;
  /** Types that functions take or give. */
  readonly produced = new Set<number>();
  /** Types that it casts to. */
  readonly castTo = new Set<number>();
  /** Types of the columns that it writes. */
  readonly assigned = new Set<number>();
  readonly operators = new Map<string, OperatorUse>();
}
