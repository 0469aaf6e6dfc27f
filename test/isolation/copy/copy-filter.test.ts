import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { createCopyFilter } from '../../../src/isolation/copy/copy-filter.js';
import { UTF8 } from '../../../src/wire/encoding.js';
import { copyIn, copyOut } from '../../support/copying.js';
import { usePlanning } from '../../support/planning.js';
import { createDatabase, serverVersion } from '../../support/postgres.js';

const IDS = {
  int2: '-7',
  int4: '70000',
  int8: '9007199254740993',
  numeric: '1200034',
  uuid: '0a0b0c0d-1111-2222-3333-444455556666',
  text: 'é"\\\n,|\t\'',
};
const TABLES = Object.keys(IDS)
  .map((type) => `CREATE UNLOGGED TABLE by_${type} (n serial, a text, tenant_id ${type}, b text DEFAULT 'unset');`)
  .join('');

const planning = usePlanning({ sql: TABLES });
let database;
beforeAll(async () => {
  database = await createDatabase(TABLES);
});
afterAll(() => database?.drop());

async function load(table, sql, chunks) {
  const { owner } = database;
  const error = await copyIn(owner, sql, ...chunks).then(
    () => undefined,
    ({ code, message }) => code ?? message,
  );
  const taken = `WITH gone AS (DELETE FROM ${table} RETURNING *) SELECT a, b FROM gone ORDER BY n`;
  return { error, rows: (await owner.query(taken)).rows };
}

/** The rewritten COPY fails on any row that lacks the id, so equal rows mean that each one got it. */
async function expectSameReading({ type = 'int4', id = IDS[type], columns = 'a, b', options, bytes, cuts }) {
  const table = `by_${type}`;
  const sql = `COPY ${table} (${columns}) FROM STDIN ${options}`;
  const filter = createCopyFilter(planning.plan(sql).copyIn, id, UTF8);
  const edges = [0, ...cuts.map((cut) => cut % (bytes.length + 1)).sort((a, b) => a - b), bytes.length];
  const chunks = [...edges.slice(1).map((end, at) => filter.push(bytes.subarray(edges[at], end))), filter.end()];
  const expected = await load(table, sql, [bytes]);
  expect(await load(table, planning.rewritten(sql, id), [Buffer.concat(chunks)])).toEqual(expected);
  return expected.rows.length;
}

const cuts = fc.array(fc.nat(), { maxLength: 30, size: 'max' });
const since = (version, ...dialects) => (serverVersion() >= version ? dialects : []);
const DIALECTS = [
  { options: '', delimiter: '\t' },
  { options: "WITH DELIMITER '|' NULL AS '70000'", delimiter: '|' },
  { options: "(DELIMITER '-', ENCODING 'latin1')", delimiter: '-' },
  { options: '(FORMAT csv)', delimiter: ',', quote: '"' },
  { options: "CSV HEADER QUOTE '''' ESCAPE '\\' FORCE NOT NULL a", delimiter: ',', quote: "'", escaper: '\\' },
  { options: "(FORMAT csv, ESCAPE '|', NULL '70000', FORCE_NULL (a))", delimiter: ',', quote: '"', escaper: '|' },
  ...since(150000, { options: '(HEADER match)', delimiter: '\t', header: true }),
  ...since(150000, { options: '(FORMAT csv, HEADER match)', delimiter: ',', quote: '"', header: true }),
  ...since(160000, { options: "(DEFAULT '70000', HEADER off)", delimiter: '\t' }),
];

/** Mostly well-formed rows, with stray bytes among them. */
function dataIn({ delimiter, quote, escaper = quote, header }, columns) {
  const joined = (...pieces) => fc.array(fc.constantFrom(...pieces), { maxLength: 3 }).map((all) => all.join(''));
  const stray = joined('\\', '.', '\\.', '\n', '\r', '"', "'", '|', delimiter, 'x');
  const sound = quote
    ? fc.oneof(
        joined('x', 'é', '\\', '\\.', '70000'),
        joined('x', '\n', '\r', '\n\\.\n', delimiter, escaper + quote, escaper + escaper).map((x) => quote + x + quote),
      )
    : joined('x', 'é', '\\\\', '\\\n', '\\\r', '\\N', '.', '70000', `\\${delimiter}`);
  const field = fc.oneof({ arbitrary: sound, weight: 15 }, { arbitrary: stray, weight: 1 });
  const row = fc.tuple(...columns.map(() => field)).map((fields) => fields.join(delimiter));
  const line = fc.oneof({ arbitrary: row, weight: 12 }, { arbitrary: fc.constantFrom('\\.', ''), weight: 1 });
  return fc
    .tuple(fc.array(line, { maxLength: 5 }), fc.constantFrom('\n', '\r\n', '\r'), fc.boolean())
    .map(
      ([lines, end, ended]) => [...(header ? [columns.join(delimiter)] : []), ...lines].join(end) + (ended ? end : ''),
    )
    .map((text) => Buffer.from(text));
}

test.each(DIALECTS)('rows are split as Postgres splits them: $options', async (dialect) => {
  let rows = 0;
  for (const [type, columns] of [
    ['int4', ['a', 'b']],
    ['text', ['a']],
  ]) {
    const property = fc.asyncProperty(dataIn(dialect, columns), cuts, async (bytes, cuts) => {
      rows += await expectSameReading({ type, columns: columns.join(), options: dialect.options, bytes, cuts });
    });
    await fc.assert(property, { seed: 31, numRuns: Number(process.env.COPY_RUNS ?? 50) });
  }
  expect(rows).toBeGreaterThan(40);
});

test.each(Object.keys(IDS))('binary rows, whole or cut short, get an id of type %s', async (type) => {
  const query = "SELECT nullif(repeat('é', n), 'é'), repeat('x', n * n * 40) FROM generate_series(0, 3) n";
  const plain = await copyOut(database.owner, `COPY (${query}) TO STDOUT BINARY`);
  const extended = Buffer.concat([plain.subarray(0, 15), Buffer.from([0, 0, 0, 3, 255, 255, 0]), plain.subarray(19)]);
  const whole = fc.constantFrom(plain, extended, plain.subarray(0, -2), Buffer.concat([plain, plain]));
  const data = fc.oneof(
    whole,
    fc.nat(plain.length).map((end) => plain.subarray(0, end)),
  );
  let rows = 0;
  const property = fc.asyncProperty(data, cuts, async (bytes, cuts) => {
    rows += await expectSameReading({ type, options: 'BINARY', bytes, cuts });
  });
  await fc.assert(property, { seed: 32, numRuns: 25 });
  expect(rows).toBeGreaterThan(10);
});

test('data that has ids in the tenant column is passed on as it is', () => {
  const chunk = Buffer.from('1\t7\tRex\n');
  expect(createCopyFilter(planning.plan('COPY pets FROM STDIN').copyIn, '7', UTF8).push(chunk)).toEqual(chunk);
});

test('an encoding that hides ASCII bytes inside characters is refused only when rows must be split', () => {
  planning.expectRefusal("COPY pets (id) FROM STDIN (ENCODING 'SJIS')", { code: '0A000' });
  expect(planning.plan("COPY pets FROM STDIN (ENCODING 'SJIS')").copyIn).toEqual({ fillsTenant: false });
});
