import fc from 'fast-check';
import { scanSync } from 'libpg-query';
import { beforeAll, expect, test } from 'vitest';
import { loadParser } from '../../src/sql/parser.js';
import { Source } from '../../src/sql/source.js';

beforeAll(loadParser);

function texts(sql) {
  const source = new Source(sql);
  const { tokens } = source;
  return Array.from({ length: tokens.count }, (_, index) => source.slice(tokens.start(index), tokens.end(index)));
}

const inside = fc.array(fc.constantFrom('a', 'é', ' ', '--', '/*', '*/', '$$', '$', ';', '(', '\n'), { maxLength: 4 });
const filled = (open, close, ...extras) =>
  fc
    .tuple(inside, fc.constantFrom('', ...extras), inside)
    .map(([a, extra, b]) => `${open}x${a.join('')}${extra}${b.join('')}x${close}`);
const token = fc.oneof(
  fc.constantFrom(
    'select',
    'e',
    'u',
    'été',
    'a$b$',
    '_1',
    '$12',
    '1',
    '1.5e-3',
    '.5',
    '0x1F',
    '1_000',
    '(',
    ')',
    ',',
    ';',
  ),
  filled("'", "'", "''", '\\', '"', "' \n '"),
  filled("E'", "'", "\\'", '\\\\', "''", "'\n'\\'"),
  filled('"', '"', '""', "'", '\\'),
  filled('$q$', '$q$', "'", '$r$'),
);
const gap = fc.constantFrom(' , ', '\n,\t', ' /* \' /* " */ */,', ", -- ' $$\n", ',\f');

test("tokens begin and end where Postgres's own scanner says", () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(token, gap), { minLength: 1, maxLength: 6 }), (pieces) => {
      const sql = pieces.flat().join('');
      const expected = scanSync(sql).tokens.filter(({ tokenName }) => !tokenName.endsWith('COMMENT'));
      expect(texts(sql)).toEqual(expected.map(({ text }) => text));
    }),
    { seed: 11, numRuns: 500 },
  );
});

test('a Unicode name takes its UESCAPE with it', () => {
  expect(texts(`U&"d!0061t" /* c */ UESCAPE '!' x`)).toEqual([`U&"d!0061t" /* c */ UESCAPE '!'`, 'x']);
});

test('control characters inside a token are kept', () => {
  expect(texts(`'\x01"' "\x02'"`)).toEqual([`'\x01"'`, `"\x02'"`]);
});

test('a reserved word after a dot or AS is no keyword', () => {
  const { tokens } = new Source('t.where AS where (where) "where" WHERE');
  expect(tokens.seek(0, 'where')).toBe(tokens.count - 1);
});
