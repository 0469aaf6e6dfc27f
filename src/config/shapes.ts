import { closest } from 'fastest-levenshtein';
import { z } from 'zod';

const expected = (what: string) => ({
  error: (issue: { input?: unknown }) => (issue.input == null ? 'needs a value' : `must be ${what}`),
});

/** Any single value, as text. A file's numbers arrive as text already; a plain object's may not. */
export const scalar = z
  .union([z.string(), z.number(), z.boolean()], expected('a single value, not a list or a map'))
  .refine((value) => typeof value !== 'number' || Math.abs(value) <= Number.MAX_SAFE_INTEGER, {
    error: 'is too large to be exact as a number; give it as text',
  })
  .transform(String);

/** A single value that `read` understands. It returns undefined for one that it does not. */
export function readAs<T>(what: string, read: (text: string) => T | undefined) {
  return scalar.transform((text, context) => {
    const value = read(text.trim());
    if (value !== undefined) return value;
    context.addIssue({ code: 'custom', message: `must be ${what}` });
    return z.NEVER;
  });
}

export function oneOf<const T extends readonly string[]>(...words: T) {
  const what = new Intl.ListFormat('en-GB', { type: 'disjunction' }).format(words);
  const read = (text: string) => words.find((word) => word === text.toLowerCase()) as T[number] | undefined;
  return readAs(what, read).meta({ enum: [...words] });
}

export const listOf = <T extends z.ZodType>(item: T) => z.array(item, expected('a list, such as [a, b]'));

/** A map with fixed keys. A key with nothing after it counts as absent. */
export function section<Shape extends z.ZodRawShape>(shape: Shape) {
  const keys = Object.keys(shape);
  const holdsSecret = ['password', 'url', 'secret'].some((key) => keys.includes(key));

  return z.preprocess(
    (input, context) => {
      const entries = input === null ? [] : entriesOf(input);
      if (!entries) return input;
      for (const [key, value] of entries) {
        if (keys.includes(key)) continue;
        // In { password: ab,cd } the password's tail looks like a key, and must not be shown.
        if (holdsSecret && value === null && !key.includes(':')) {
          context.addIssue({
            code: 'custom',
            message: 'has a stray word; put quotes round a value that holds a comma',
          });
        } else {
          const message = `unknown key; the nearest valid key is "${closest(key.toLowerCase(), keys)}"`;
          context.addIssue({ code: 'custom', path: [key], message });
        }
      }
      return Object.fromEntries(entries.filter(([, value]) => value !== null));
    },
    z.strictObject(shape, expected(`a map with the keys ${keys.join(', ')}`)),
  );
}

/** A map from names that the user chooses. A `Map` keeps their order, and names such as `__proto__`. */
export function named<Name extends z.ZodType<string>, Value extends z.ZodType>(name: Name, value: Value) {
  return z.preprocess(
    (input) => {
      const entries = entriesOf(input);
      return entries ? new Map(entries) : input;
    },
    z.map(name, value, expected('a map from names to their settings')),
  );
}

function entriesOf(input: unknown): [string, unknown][] | undefined {
  if (input instanceof Map) return [...input].map(([key, value]) => [String(key), value]);
  return typeof input === 'object' && input !== null && !Array.isArray(input) ? Object.entries(input) : undefined;
}
