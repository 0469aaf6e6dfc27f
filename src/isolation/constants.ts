import { constantText, type NodeOf } from '../sql/ast.js';

// The shape cache swaps the literals that a plan does not depend on, so the rewriter reads a value only through here.
// The linter holds it to that.

type Constant = NodeOf<'A_Const'>;

let onRead: ((constant: Constant) => void) | undefined;

/** A constant as text; null for NULL, undefined for a bit string. The plan then depends on it. */
export function readConstant(constant: Constant | undefined): string | null | undefined {
  if (!constant) return undefined;
  onRead?.(constant);
  return constantText(constant);
}

/** Undefined, and unread, unless it is written as a string. */
export const readString = (constant: Constant | undefined): string | undefined =>
  constant?.sval && (readConstant(constant) ?? undefined);

/** Undefined, and unread, unless it is a whole number of 32 bits. */
export const readInteger = (constant: Constant | undefined): number | undefined =>
  constant?.ival && Number(readConstant(constant));

export const TIME_WORD = /(?<![a-z])(now|today|tomorrow|yesterday)(?![a-z])/i;

/** It does not count as a read: `shapeOf` lifts no string for which it holds. */
export const namesTime = (constant: Constant): boolean =>
  constant.sval !== undefined && TIME_WORD.test(constantText(constant) ?? '');

/** The constants whose values `plan` reads, in whichever tree. It must not be asynchronous. */
export function constantsReadBy(plan: () => void): Constant[] {
  const read: Constant[] = [];
  onRead = (constant) => read.push(constant);
  try {
    plan();
  } finally {
    onRead = undefined;
  }
  return read;
}
