import { expect, test } from 'vitest';
import { copyIn } from '../../support/copying.js';
import { lacksMergeFor } from '../../support/postgres.js';
import { useRoleOracle } from '../../support/role-oracle.js';
import { statements } from '../../support/shop.js';

const oracle = useRoleOracle('kim');

test.for(
  statements(`
  TABLE pets
  TABLE reasons
  SELECT DISTINCT ON ((SELECT max(id) FROM pets)) 1 FROM pets ORDER BY (SELECT max(id) FROM pets)
  SELECT * FROM pets p(keeper, a, id), visits v(pet_id, id)
  SELECT * FROM visits p, (SELECT 2 AS keeper) k WHERE 1 / (length(reason) - 6) < 1
  WITH pets AS (SELECT 9 AS id, 1 AS keeper) TABLE visits
  UPDATE visits p SET reason = upper(reason) WHERE 1 / (length(reason) - 6) < 1 RETURNING p.*
  INSERT INTO pets (id, keeper) VALUES (1, 1), (3, 1) ON CONFLICT (id) DO UPDATE SET name = 'x'
  MERGE INTO pets p USING visits v ON p.id = v.id WHEN MATCHED THEN UPDATE SET tenant_id = 7
  DELETE FROM visits WHERE id > 1`),
)('a role sees a database of only its rows: %s', async (sql, { skip }) => {
  skip(lacksMergeFor(sql));
  await oracle.expectAlone(sql);
});

test("a client's temporary table does not stand in for one in a condition", () =>
  oracle.expectAloneInBatch('BEGIN; CREATE TEMP TABLE pets AS SELECT 9 AS id, 1 AS keeper; TABLE visits'));

test('a missing attribute matches nothing', async () => {
  const stray = await oracle.proxy.connect('stray');
  expect((await stray.query('TABLE pets')).rows).toEqual([]);
  expect((await stray.query('SELECT FROM visits WHERE id > $1', [0])).rows).toEqual([]);
});

test.each(
  statements(`
  TABLE doses
  TABLE breeds
  TABLE fields
  DELETE FROM forms
  TABLE forms FOR UPDATE
  TRUNCATE pets CASCADE
  DELETE FROM fields WHERE label = 'a'
  INSERT INTO fields VALUES (1) RETURNING *
  INSERT INTO pets (id, keeper) VALUES (3, 2)
  UPDATE pets SET keeper = 2
  UPDATE visits SET pet_id = 9
  UPDATE keepers SET phone = NULL
  UPDATE contacts SET number = '1'
  INSERT INTO keepers VALUES (3, 7, '1')`),
)('the role forbids: %s', (sql) => oracle.expectRefused(sql, '42501'));

test('a write that reads no column needs no select', () => oracle.expectAlone("INSERT INTO fields VALUES (1, 'x')"));

test.for(
  statements(`
  TABLE keepers
  TABLE contacts
  SELECT name FROM keepers k WHERE k.phone LIKE 'U%'
  SELECT k::text, k.to_json FROM keepers k
  SELECT j::text FROM (keepers JOIN (SELECT 1 AS id) one USING (id)) j
  SELECT c FROM keepers k(a, b, c)
  SELECT count(*) FROM keepers a NATURAL JOIN keepers b
  SELECT count(*) FROM keepers a JOIN keepers b USING (phone)
  SELECT name AS phone FROM keepers ORDER BY phone
  SELECT * FROM keepers GROUP BY id ORDER BY id
  UPDATE keepers SET name = phone RETURNING *
  UPDATE keepers k SET name = k::text WHERE phone IS NULL RETURNING phone, k, (SELECT k.phone)
  UPDATE keepers SET name = 'x' WHERE id IN (SELECT id FROM keepers WHERE phone IS NULL)
  UPDATE contacts SET name = number RETURNING *
  DELETE FROM keepers WHERE phone > ''
  DELETE FROM keepers k WHERE EXISTS (SELECT FROM (SELECT 1 AS one) k WHERE id = one AND phone IS NULL)
  UPDATE keepers k SET name = ROW(k.*)::text RETURNING (k.*, 1)::text, k.to_jsonb
  UPDATE contacts c SET name = ROW(c.*)::text RETURNING c.row_to_json, to_jsonb(c.*)
  DELETE FROM keepers k RETURNING (SELECT s.name FROM (SELECT k.*) s), (SELECT column4 FROM (VALUES (k.*)) v)
  INSERT INTO keepers VALUES (1) ON CONFLICT (id) DO UPDATE SET name = keepers.phone RETURNING keepers.*
  MERGE INTO keepers k USING keepers s ON k.id = s.id WHEN MATCHED AND k.phone IS NULL THEN UPDATE SET name = s.phone`),
)('a hidden column reads as NULL: %s', async (sql, { skip }) => {
  skip(lacksMergeFor(sql));
  await oracle.expectPhoneless(sql);
});

test('a hidden column is NULL in the old row too', async ({ skip }) => {
  skip(oracle.version < 18);
  await oracle.expectPhoneless("UPDATE keepers SET name = 'x' RETURNING WITH (OLD AS was) was.phone, new.*");
  await oracle.expectPhoneless('DELETE FROM keepers RETURNING to_jsonb(new.*), old::text');
  await oracle.expectPhoneless('DELETE FROM contacts RETURNING new::text, new.name');
});

test.each([
  ['COPY keepers FROM STDIN', '3\t7\t1\tx\n'],
  ['COPY pets (id, keeper) FROM STDIN', '3\t1\n4\t2\n'],
])('COPY obeys the role: %s', async (sql, rows) =>
  expect(copyIn(await oracle.proxy.connect('kim'), sql, rows)).rejects.toMatchObject({ code: '42501' }),
);
