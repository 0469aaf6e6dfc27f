const SHORT = 1024;

/** At least what V8 takes for a string: one character outside ASCII can double all of it. */
export const textBytes = (text: string): number =>
  text.length > SHORT && Buffer.byteLength(text) === text.length ? text.length : 2 * text.length;
