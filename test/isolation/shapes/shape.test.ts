import fc from 'fast-check';
import { loadModule, parseSync, scanSync } from 'libpg-query';
import { beforeAll, expect, test } from 'vitest';
import { shapeOf } from '../../../src/isolation/shapes/shape.js';

beforeAll(() => loadModule());

test.each([
  ...['$1', '$$a$$', "E'a'", "U&'a'", 'U&"a"', "B'1'", "x'1'", "N'a'", "'a'\n'b'", "'a' -- c\n'b'", "'a\\'", "'\0'"],
  ...['1e3', '0x1', '1_0', '1.', '.5', '1..2', '1.2.3', '1a', '01', "'open", '"open', '/* /* */', "'😀'"],
])('a text with %j has no shape', (doubt) => expect(shapeOf(`SELECT 1, ${doubt}`)).toBeUndefined());

test('numbers are told apart by the type that Postgres gives them', () => {
  const { literals } = shapeOf('SELECT 2147483647, 2147483648, 9223372036854775807, 9223372036854775808, 0.5');
  expect(literals.map(({ kind }) => kind)).toEqual(['int4', 'int8', 'int8', 'huge', 'decimal']);
});

const PIECES = [
  ...[' ', ' ', ' ', ',', ',', '\n', '+', '-', '*', '/', '||', '::', '.', '&', '$', 'e', 'U', 'a1', 'é', "'", '"'],
  ...['--', '/*', '*/', "/* '1' /* 2 */ */", "-- '3\n", '"4\'"', "''", "'a'", "'--'", "'é''/*'", '0', '12', '1.5'],
  '3000000000',
];
const OTHERS = { int4: '77', int8: '7777777777', huge: '7'.repeat(22), decimal: '7.75', string: "'*/ ''\"\n--'" };
const texts = fc
  .array(fc.constantFrom(...PIECES), { minLength: 1, maxLength: 7 })
  .map((all) => `SELECT ${all.join('')}`);

function treeOf(sql) {
  const blank = (field, value) =>
    /location|stmt_len/.test(field) ? undefined : field === 'A_Const' ? Object.keys(value).sort() : value;
  try {
    return JSON.stringify(parseSync(sql), blank);
  } catch {
    return undefined;
  }
}

test("the literals are the real scanner's, and others in their place leave the tree as it is", () => {
  let compared = 0;
  for (const sql of fc.sample(texts, { seed: 8, numRuns: 2000 })) {
    const shape = shapeOf(sql);
    if (!shape) continue;
    const other = shape.literals.reduceRight(
      (text, { kind, start, text: old }) => text.slice(0, start) + OTHERS[kind] + text.slice(start + old.length),
      sql,
    );
    const tree = treeOf(sql);
    expect([shapeOf(other).key, treeOf(other)], sql).toEqual([shape.key, tree]);
    if (!tree) continue;
    const constants = scanSync(sql).tokens.filter(({ tokenName }) => /^[ISF]CONST$/.test(tokenName));
    const lifted = shape.literals.map(({ start, text }) => [Buffer.byteLength(sql.slice(0, start)), text]);
    expect(lifted, sql).toEqual(constants.map(({ start, text }) => [start, text]));
    compared += 1;
  }
  expect(compared).toBeGreaterThan(50);
});
