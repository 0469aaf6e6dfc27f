import { expect, test } from 'vitest';
import { usePlanning } from '../../support/planning.js';
import { serverVersion } from '../../support/postgres.js';

// Every row here is the tenant's, so Postgres's answer to the client's own text is the right one.
const planning = usePlanning({
  sql: `
    DELETE FROM pets WHERE tenant_id <> 7; INSERT INTO pets VALUES (3, 7, 'Tom');
    CREATE TABLE visits (id int PRIMARY KEY, pet_id int REFERENCES pets, fee int, note text);
    INSERT INTO visits VALUES (1, 1, 5, 'a'), (2, 3, 6, 'b');
    CREATE VIEW names AS TABLE pets;
    CREATE SCHEMA attic;
    CREATE VIEW attic.names AS SELECT * FROM pets WHERE id = 1;
    CREATE TABLE attic.visits (id int, tenant_id int); INSERT INTO attic.visits VALUES (2, 7);
    CREATE DOMAIN days AS interval day;
    CREATE TABLE stays (tenant_id int, span interval day, rest days, lap interval minute to second(1));
    CREATE FUNCTION siblings(pets) RETURNS text LANGUAGE sql AS 'SELECT max(name) FROM pets';`,
  tables: { 'public.visits': { kind: 'through', columns: ['pet_id'] } },
});

const answer = (run) =>
  run.then(
    (rows) => rows.map((row) => JSON.stringify(row)).sort(),
    (error) => error.message,
  );

test.each([
  'SELECT public.names.id FROM public.names WHERE EXISTS (SELECT FROM attic.names WHERE attic.names.id = public.names.id)',
  'SELECT public.names.id, attic.names.* FROM public.names, attic.names',
  'SELECT names.name, (SELECT public.names.id FROM (SELECT 0 AS id) names) FROM names',
  'SELECT public.visits.id FROM visits JOIN attic.visits ON attic.visits.id = public.visits.id WHERE 10 / fee > 0',
  'SELECT (SELECT public.visits.fee FROM pets visits LIMIT 1) FROM visits WHERE 10 / fee > 0',
  'SELECT (SELECT count(*) FROM (SELECT 0 AS id) names, pets a JOIN pets b ON a.id = public.names.id) FROM names',
  'SELECT DISTINCT ON (EXISTS (SELECT FROM pets)) 1 FROM pets ORDER BY EXISTS (SELECT FROM pets)',
  'SELECT (SELECT count(*) FROM visits, names WHERE pet_id = p.id), count(*) FROM pets p GROUP BY (SELECT count(*) FROM visits, names WHERE pet_id = p.id)',
  'SELECT tableoid::regclass::text, CAST(tableoid AS regclass) FROM visits WHERE 10 / fee > 0',
  'SELECT tableoid::regclass::text FROM pets',
  'SELECT id, note, fee FROM visits WHERE 10 / fee > 0 GROUP BY id, ROLLUP (note)',
  'SELECT id, note, fee FROM visits WHERE 10 / fee > 0 GROUP BY GROUPING SETS ((id, note), (id))',
  'SELECT id AS key, note FROM visits WHERE 10 / fee > 0 GROUP BY DISTINCT (key, pet_id)',
  "INSERT INTO stays (span, rest, lap) SELECT '5', '6', '1:2.36' RETURNING span::text, rest::text, lap::text",
])('%s means what it does to Postgres', async (sql) => {
  const expected = await answer(planning.rowsAsWritten(sql));
  expect(expected).toBeInstanceOf(Array);
  expect(await answer(planning.rows(sql))).toEqual(expected);
});

test("the check of a write's new rows cannot be read as its RETURNING", () =>
  planning.expectRefusal('WITH w AS (UPDATE visits SET pet_id = 1) TABLE w', { code: '0A000' }));

test('a row that a write lacks is not compared with a subquery, on which Postgres would crash', async ({ skip }) => {
  skip(serverVersion() < 180_000);
  for (const sql of [
    'DELETE FROM visits RETURNING new.id IN (SELECT id FROM pets)',
    'DELETE FROM visits RETURNING EXISTS (SELECT WHERE new.id = 1)',
    'INSERT INTO pets (id) VALUES (9) RETURNING WITH (OLD AS was) was.id + 1 > ALL (SELECT id FROM pets)',
  ])
    planning.expectRefusal(sql, { code: '0A000' });
  expect(await planning.rows('DELETE FROM visits RETURNING old.id IN (SELECT 1)')).toEqual([[true], [false]]);
  expect(await planning.rows('DELETE FROM visits RETURNING (SELECT new.id)')).toEqual([[null], [null]]);
});

test('a name that Postgres finds ambiguous stays so', () =>
  planning.expectRefusal('SELECT (SELECT names.id FROM public.names, attic.names) FROM pets names', { code: '42P09' }));

test.each([
  'SELECT (SELECT public.pets.siblings FROM (SELECT 1 AS siblings) pets) FROM pets',
  'SELECT (SELECT 1 FROM (SELECT 1 AS siblings) p, breeds a JOIN breeds b ON p.siblings IS NULL) FROM pets p',
  'SELECT (SELECT p.siblings FROM ((SELECT 1 AS siblings) p JOIN breeds ON true) j) FROM pets p',
  'SELECT (SELECT u.siblings FROM ((SELECT 1 AS siblings) a JOIN (SELECT 1 AS siblings) b USING (siblings) AS u) j) FROM pets u',
  'SELECT (SELECT 1 FROM (SELECT 1 AS siblings) p, breeds TABLESAMPLE system (length(p.siblings))) FROM pets p',
  'UPDATE pets SET id = id FROM ((SELECT 1 AS siblings) old JOIN breeds ON true) j RETURNING old.siblings',
])('%s is seen to be a call', async (sql) => {
  if (serverVersion() >= 180_000 || !sql.includes('old.')) await planning.rowsAsWritten(sql);
  planning.expectRefusal(sql, { reason: 'function' });
});

test.each([
  'SELECT (SELECT p.siblings FROM (SELECT 1 AS siblings) p) FROM pets p',
  'SELECT (SELECT 1 FROM (SELECT 1 AS siblings) p JOIN breeds ON p.siblings = 1) FROM pets p',
])('%s is seen to be a column', async (sql) => expect(await planning.rows(sql)).toEqual([[1], [1]]));
