import { describe, expect, test } from 'vitest';
import { Secrecy } from '../../../src/isolation/plan.js';
import { usePlanning } from '../../support/planning.js';

const { plan, rewritten, rows } = usePlanning({
  sql: `
    CREATE TABLE visits (id int PRIMARY KEY, pet_id int REFERENCES pets, fee int, note varchar, tags text[], doc jsonb, raw json);
    INSERT INTO visits VALUES (1, 1, 5, '1', '{1}'), (2, 2, 0, 'THEIRS', '{THEIRS}');
    CREATE VIEW priced AS SELECT id, 10 / fee AS share, coalesce(10 / fee, 0) AS filled FROM visits WHERE note <> '';
    CREATE FUNCTION weigh(text) RETURNS int LANGUAGE sql STABLE AS 'SELECT 1';`,
  tables: { visits: { kind: 'through', columns: ['pet_id'] } },
  trusted: ['weigh'],
});

const fences = (sql) => rewritten(sql).split(' OFFSET 0').length - 1;

describe('a table with a late filter', () => {
  test.each([
    'SELECT FROM priced WHERE share > 0',
    'SELECT FROM pets LEFT JOIN visits ON pet_id = pets.id WHERE 10 / fee IS NULL',
    'SELECT FROM visits a JOIN breeds ON 10 / fee > 0 WHERE 10 / fee > 0',
    'SELECT FROM (SELECT * FROM pets p JOIN (SELECT pet_id, note FROM visits) v ON pet_id = p.id) s WHERE note::int > 0',
    'SELECT FROM (visits JOIN breeds ON true) j(a, b, c) WHERE 10 / c > 0',
    'WITH v(n) AS (SELECT note FROM visits UNION ALL SELECT name FROM breeds WHERE false) SELECT FROM v WHERE n::int > 0',
    'SELECT FROM pets WHERE id IN (SELECT note::int FROM visits)',
    'SELECT FROM pets JOIN (SELECT note::int AS id FROM visits) v USING (id)',
    'SELECT filled FROM pets LEFT JOIN priced USING (id)',
    'SELECT FROM visits, LATERAL (SELECT note::int LIMIT 1) n',
    'SELECT FROM visits, unnest(tags) t(tag) WHERE tag::int > 0',
    'SELECT share FROM priced GROUP BY ROLLUP (share)',
  ])('is fenced for %s', async (sql) => {
    expect(fences(sql)).toBe(1);
    await rows(sql);
  });

  test.each([
    'SELECT note::int FROM visits ORDER BY 10 / fee',
    'SELECT * FROM priced WHERE id = 1',
    'SELECT share FROM pets LEFT JOIN priced USING (id)',
    'SELECT FROM visits JOIN pets p ON p.id = pet_id WHERE p.id + 1 > fee',
    "SELECT FROM (SELECT * FROM pets p JOIN (SELECT pet_id, note FROM visits) v ON pet_id = p.id) s WHERE name ~ 'a'",
    'SELECT (SELECT json_agg(v) FROM visits v WHERE pet_id = p.id) FROM pets p',
    'SELECT FROM (SELECT (SELECT count(*) FROM visits WHERE pet_id = p.id) n FROM pets p) s WHERE 10 / n > 0',
    'SELECT FROM pets WHERE id IN (SELECT (SELECT min(share + 0) FROM priced) FROM pets)',
    'SELECT FROM visits GROUP BY pet_id HAVING 10 / sum(fee) > 0',
    'SELECT FROM (SELECT fee FROM visits LIMIT 5) s WHERE 10 / fee > 0',
    "SELECT FROM visits WHERE lower(note) = 'a' AND doc->'a'->>'b' = note::text AND fee::numeric > 0 AND tags @> '{a}'",
    "SELECT FROM visits WHERE note LIKE 'a\\_%\\\\'",
  ])('keeps its indexes for %s', async (sql) => {
    expect(fences(sql)).toBe(0);
    await rows(sql);
  });

  test('is fenced where it is tested, and not where it is named again', () =>
    expect(fences('SELECT FROM visits a JOIN visits b ON 10 / a.fee > b.id')).toBe(1));

  test.each([
    'SELECT FROM visits WHERE 10 / fee > 0',
    'SELECT FROM visits v WHERE (SELECT n::int FROM (SELECT v.note) s(n)) > 0',
    'SELECT FROM visits WHERE (SELECT n FROM generate_series(1, 2) g(n) WHERE n > fee) IS NULL',
    'SELECT FROM visits WHERE EXISTS (SELECT FROM breeds LIMIT fee - 1)',
    "SELECT FROM visits WHERE raw->>'k' IS NULL",
    "SELECT FROM visits WHERE note LIKE 'THE\\'",
    'SELECT v, raw, tableoid FROM visits v WHERE 10 / fee > 0 GROUP BY id, tableoid',
    'SELECT FROM visits a JOIN visits b USING (id) WHERE (10 / a.fee = 10 / b.fee) ORDER BY 1 + 1 FOR UPDATE',
    'SELECT FROM visits v(a, b, c) WHERE NOT 10 / c = 0 UNION SELECT FROM breeds',
    "SELECT FROM visits WHERE (10 / fee)::text || '2020-01-01'::timestamp with time zone <> collation for (note)",
    'INSERT INTO pets (id) SELECT 1 FROM visits WHERE 10 / fee > 0 ON CONFLICT DO NOTHING RETURNING id',
  ])('makes only a part of the WHERE wait in %s', async (sql) => {
    expect(fences(sql)).toBe(0);
    expect(rewritten(sql)).toContain('CASE WHEN EXISTS');
    await rows(sql);
  });

  test('leaves the safe parts of a query in the open', async () => {
    const sql = 'SELECT id FROM visits WHERE id > 0 AND 10 / fee > 0 LIMIT 5';
    expect(rewritten(sql)).toMatch(/WHERE id > 0 AND CASE WHEN EXISTS .* THEN \(10 \/ fee > 0\) END LIMIT/);
    expect(await rows(sql)).toEqual([[1]]);
  });

  test('leaves the safe parts of a write in the open', async () => {
    const sql = 'UPDATE visits SET fee = 1 WHERE id > 0 AND 10 / fee > 0 RETURNING id';
    expect(rewritten(sql)).toMatch(/AND \(id > 0 AND CASE WHEN EXISTS .* THEN \(10 \/ fee > 0\) END\)/);
    expect(await rows(sql)).toEqual([[1]]);
  });
});

test("a pattern that can fail waits even for a tenant column's test", async () => {
  expect(await rows("SELECT FROM pets WHERE name LIKE 'THE\\'")).toEqual([]);
  expect(await rows("DELETE FROM pets WHERE name LIKE 'THE\\' RETURNING id")).toEqual([]);
});

test.each([
  ['SELECT FROM breeds WHERE name::int > 0', 'none'],
  ["SELECT name::int FROM pets WHERE id IN (1, 2) AND name LIKE 'a%' AND id = ANY($1) ORDER BY 1 / id", 'casts'],
  ['SELECT 1e50::real FROM pets WHERE id = 1', 'none'],
  ['SELECT FROM pets WHERE coalesce(id * 1e50, 0::real) IS NULL', 'casts'],
  ['SELECT count(*) FROM pets GROUP BY name HAVING count(*) > 1 + 1', 'none'],
  ['UPDATE pets SET id = name::int WHERE id BETWEEN 1 AND 2 RETURNING 1 / id', 'none'],
  ["SELECT FROM pets WHERE 'a' LIKE name", 'casts'],
  ['SELECT FROM pets WHERE name::int > 0', 'values'],
  ['SELECT FROM pets WHERE date(name) IS NULL', 'values'],
  ['SELECT FROM (SELECT name::int AS n FROM pets) s WHERE n > 0', 'values'],
  ['SELECT FROM pets GROUP BY name HAVING name::int > 0', 'values'],
  ['SELECT FROM pets p, to_date(p.name, $1)', 'values'],
  ['DELETE FROM pets p WHERE p.name IS NULL OR (p.name).length > 1', 'values'],
  ['SELECT FROM pets ORDER BY name::int', 'values'],
  ['SELECT name::int FROM pets ORDER BY 1', 'values'],
  ['SELECT name::int AS n FROM pets GROUP BY n', 'values'],
  ['SELECT DISTINCT name::int FROM pets', 'values'],
  ['SELECT name::int FROM pets UNION SELECT 1', 'values'],
  ['SELECT min(name::int), rank() OVER () FROM pets', 'values'],
  ['SELECT rank() OVER (ORDER BY name::int) FROM pets', 'values'],
  ['SELECT FROM pets WHERE weigh(name) > 0', 'code'],
])('%s keeps secret: %s', (sql, secrecy) => expect(plan(sql).secrecy).toBe(Secrecy[secrecy]));
