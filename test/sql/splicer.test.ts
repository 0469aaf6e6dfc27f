import { expect, test } from 'vitest';
import { Source } from '../../src/sql/source.js';
import { Splicer, sql } from '../../src/sql/splicer.js';
import { spanOf } from '../../src/sql/tokens.js';

const edit = (text) => new Splicer(new Source(text));
const result = (splicer) =>
  splicer
    .finish()
    .map((part) => part.text ?? `<${part.slot}>`)
    .join('');

test('edits nest as their spans do, in whatever order they are made', () => {
  const text = edit('a b');
  text.wrap(spanOf(0, 1), 'outer(', ')');
  text.wrap(spanOf(1), 'right(', ', 2)');
  text.wrap(spanOf(0), 'left(', ', 1)');
  text.replace(spanOf(0), 'x');
  text.wrap(spanOf(0), 'later(', ', 3)');
  expect(result(text)).toBe('outer(later(left(x, 1), 3) right(b, 2))');
});

test('added text never runs into its neighbours', () => {
  const text = edit('FROM"t"x');
  text.replace(spanOf(1), 'U&"t"');
  expect(result(text)).toBe('FROM U&"t" x');
});

test("a replacement can hold another source's text, with its later edits", () => {
  const [outer, inner] = [edit('é v'), edit('SELECT a -- why\n;')];
  outer.replace(spanOf(1), sql`(${inner})`);
  inner.replace(spanOf(1), { slot: 0 });
  expect(result(outer)).toBe('é (SELECT <0> -- why\n\n)');
  expect(outer.finish().map(({ origin }) => origin)).toEqual([0, 2, 2, 2]);
});

test('an edit inside a replaced span is an error', () => {
  const text = edit('a b c');
  text.replace(spanOf(0, 2), 'x');
  text.prepend(spanOf(1), 'y');
  expect(() => text.finish()).toThrow('overlap');
});
