/**
 * The column types. Those of a `family` convert to each other unasked.
 * - `own`: what the login sees. Casts and arithmetic mostly succeed on these.
 * - `marked`: what it may not see, in the first database. These make expressions fail, and are easy to spot.
 * - `tame`: the same cells in the twin.
 * - `conditions`: a role's `where` on the column `@` that every `own` value meets, and a value that only just fails it.
 */
export const TYPES = {
  int: {
    family: 'integer',
    own: ['1', '2', '3', '5'],
    marked: ['0', '2147477777', '-77777'],
    tame: ['4', '6'],
    conditions: [
      ['@ < 100', '77777'],
      ['@ <> :me', '77777'],
      ['@ = ANY (:ours)', '77777'],
    ],
  },
  bigint: { family: 'integer', own: ['1', '2', '100'], marked: ['0', '777777777777777'], tame: ['4', '6'] },
  numeric: { family: 'fraction', own: ['1.5', '2.25', '100.125'], marked: ['77777e40', '77777e400'], tame: ['4.5'] },
  real: { family: 'fraction', own: ['1.5', '0.25', '100.125'], marked: ['7.7777e37', '0'], tame: ['4.5'] },
  float8: { family: 'fraction', own: ['1.5', '1234.5678', '0.1'], marked: ['7.7777e300', '0'], tame: ['4.5'] },
  text: {
    family: 'text',
    own: ['1', '2', '3', '12'],
    marked: ['SECRET', 'SECRET(', 'SECRET\\'],
    tame: ['000004', '0000006'],
    conditions: [
      ["@ NOT LIKE 'S%'", 'SECRET'],
      ['length(@) < 5', 'SECRET'],
    ],
  },
  'varchar(8)': { family: 'text', own: ['1', '2', '30'], marked: ['SECRET'], tame: ['000004'] },
  citext: {
    family: 'text',
    own: ['Open', 'Done', '1'],
    marked: ['SECRET'],
    tame: ['000004'],
    conditions: [
      ["@ <> 'secret'", 'SECRET'],
      ["@ NOT IN ('secret', 'draft')", 'SECRET'],
      ["@ IS DISTINCT FROM 'secret'", 'SECRET'],
    ],
  },
  date: {
    family: 'time',
    own: ['2024-01-02', '2024-03-04', '2023-12-31'],
    marked: ['777777-01-01'],
    tame: ['2020-05-06'],
    conditions: [["@ < '04/12/2024'", '2024-07-07']],
  },
  timestamp: {
    family: 'time',
    own: ['2024-01-02 12:34:56', '2024-03-04 23:30:00'],
    marked: ['77777-01-01 00:00:00'],
    tame: ['2020-05-06 07:08:09'],
  },
  timestamptz: {
    family: 'time',
    own: ['2024-01-02 12:34:56+00', '2024-03-04 23:30:00+00'],
    marked: ['77777-01-01 00:00:00+00'],
    tame: ['2020-05-06 07:08:09+00'],
    conditions: [
      ["@ < '2024-03-05'", '2024-03-05 00:07:07.77777+00'],
      ["@ < timestamptz '2024-03-05 00:00'", '2024-03-05 00:07:07.77777+00'],
    ],
  },
  bytea: { family: 'bytes', own: ['abc', '12', '\\001'], marked: ['SECRET\\377'], tame: ['0000004'] },
  jsonb: { family: 'json', own: ['{"k": 1}', '{"k": 2}', '3'], marked: ['{"k": "SECRET"}'], tame: ['{"k": "000004"}'] },
};

/** What only a `marked` value holds, as text or as hexadecimal bytes. */
export const MARK = /SECRET|7\.?7777|534543524554/;

export const typesOf = (family) => Object.keys(TYPES).filter((type) => TYPES[type].family === family);

export const literal = (value) => (value === null ? 'NULL' : `'${value}'`);
