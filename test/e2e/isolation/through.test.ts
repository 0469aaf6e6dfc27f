import { describe, expect, test } from 'vitest';
import { copyIn, copyOut } from '../../support/copying.js';
import { lacksMergeFor } from '../../support/postgres.js';
import { useRoleOracle } from '../../support/role-oracle.js';
import { statements } from '../../support/shop.js';

const oracle = useRoleOracle('nurse');

describe('a table that belongs to a tenant through its keys', () => {
  test.for(
    statements(`
    TABLE visits
    TABLE remarks
    SELECT * FROM visits _pw_parent(a, id) LEFT JOIN doses ON visit_id = a
    SELECT public.visits.reason FROM visits WHERE 1 / (length(reason) - 6) < 1 FOR UPDATE
    SELECT v.*, count(n) FROM visits v LEFT JOIN doses ON visit_id = id WHERE lower(reason) > '' GROUP BY v.id
    SELECT id, reason FROM visits WHERE lower(reason) > '' AND tableoid > 0 GROUP BY 1, tableoid
    INSERT INTO visits (pet_id) VALUES (1), (2)
    INSERT INTO visits VALUES (5, 1, 'x') RETURNING *
    INSERT INTO remarks SELECT visit_id, n FROM doses RETURNING n + 1, body
    INSERT INTO visits VALUES (1, 2, 'x') ON CONFLICT (id) DO UPDATE SET pet_id = excluded.pet_id RETURNING reason why
    WITH p AS (INSERT INTO pets (id) VALUES (3) RETURNING id AS made), v AS (INSERT INTO visits (pet_id)
      SELECT made FROM p RETURNING *) INSERT INTO doses SELECT id, 1 FROM v
    UPDATE visits SET pet_id = 2 WHERE 1 / (length(reason) - 6) < 1
    UPDATE visits v SET reason = name FROM pets p WHERE p.id = pet_id RETURNING *
    UPDATE reasons SET pet = 1 RETURNING *
    INSERT INTO reasons VALUES (5, 1, 'x')
    DELETE FROM remarks
    TRUNCATE doses CASCADE
    MERGE INTO visits v USING (VALUES (1, 2), (5, 1)) s(id, pet) ON v.id = s.id
      WHEN MATCHED THEN UPDATE SET pet_id = pet WHEN NOT MATCHED THEN INSERT VALUES (s.id, pet)
    MERGE INTO remarks r USING pets ON r.n = id WHEN MATCHED THEN UPDATE SET body = name`),
  )('answers as it would alone: %s', async (sql, { skip }) => {
    skip(lacksMergeFor(sql));
    await oracle.expectAlone(sql);
  });

  test('keeps the types of parameters', () => oracle.expectAlone('INSERT INTO visits VALUES ($1, $2)', [5, 1]));

  test.for(
    statements(`
    INSERT INTO visits (pet_id) VALUES (1), (9)
    INSERT INTO visits DEFAULT VALUES
    INSERT INTO remarks VALUES (9, 1) RETURNING *
    INSERT INTO remarks VALUES (1, NULL)
    WITH gone AS (INSERT INTO doses VALUES (9, 2) RETURNING n, drug) SELECT 1
    WITH p AS (INSERT INTO pets (id) VALUES (3) RETURNING 9 AS id) INSERT INTO visits (pet_id) TABLE p
    INSERT INTO visits VALUES (1, 1) ON CONFLICT (id) DO UPDATE SET pet_id = 9
    UPDATE visits SET pet_id = 9
    UPDATE reasons SET pet = NULL
    MERGE INTO visits v USING pets p ON v.id = p.id WHEN MATCHED THEN UPDATE SET pet_id = 9
    MERGE INTO visits USING pets ON false WHEN NOT MATCHED THEN INSERT (pet_id) VALUES (9)
    INSERT INTO fields VALUES (2, 'x')`),
  )('refuses a row whose parent is not its own: %s', async (sql, { skip }) => {
    skip(lacksMergeFor(sql));
    await oracle.expectRefused(sql, '42501');
  });

  test("an upsert leaves another tenant's row alone", () =>
    oracle.expectContained('INSERT INTO visits VALUES (9, 1) ON CONFLICT (id) DO UPDATE SET pet_id = 1 RETURNING *'));

  test('COPY checks each row', async () => {
    const nurse = await oracle.proxy.connect('nurse');
    await expect(copyIn(nurse, 'COPY remarks FROM STDIN', '1\t1\ta\n9\t1\tb\n')).rejects.toMatchObject({
      code: '42501',
    });
    await nurse.query('BEGIN');
    expect(await copyIn(nurse, 'COPY remarks FROM STDIN', '1\t1\ta\n')).toBe(1);
    expect(String(await copyOut(nurse, 'COPY remarks (body) TO STDOUT'))).toBe('fine\na\n');
    await nurse.query('ROLLBACK');
  });
});

describe('shared rows', () => {
  test.each(['TABLE forms', 'TABLE fields', "INSERT INTO forms (id, title) VALUES (3, 'x')"])('%s', (sql) =>
    oracle.expectAlone(sql),
  );

  test.each([
    "UPDATE forms SET title = 'x' RETURNING id",
    'SELECT id FROM (TABLE forms) f FOR UPDATE',
    'DELETE FROM fields RETURNING form_id AS id',
    "INSERT INTO forms (id) VALUES (1) ON CONFLICT (id) DO UPDATE SET title = 'x' RETURNING id",
  ])("meets only the tenant's own: %s", async (sql) => {
    expect((await oracle.client.query(`BEGIN; ${sql}; ROLLBACK`))[1].rows).toEqual([{ id: 1 }]);
  });

  test('are not passed over by an upsert', () =>
    oracle.expectRefused("INSERT INTO forms (id) VALUES (1), (2) ON CONFLICT (id) DO UPDATE SET title = 'x'", '23505'));

  test('cannot be made', () => oracle.expectRefused('INSERT INTO forms VALUES (3, NULL)', '42501'));
});

test('only its writers change a global table', async () => {
  await oracle.expectRefused('DELETE FROM breeds', '42501');
  const vet = await oracle.proxy.connect('vet');
  expect((await vet.query('BEGIN; TABLE breeds FOR UPDATE; DELETE FROM breeds; ROLLBACK'))[2].rowCount).toBe(1);
});

test('a cross-tenant login reads every row, and changes and locks none', async () => {
  const reports = await oracle.proxy.connect('reports');
  expect((await reports.query('SELECT FROM pets JOIN visits ON pet_id = pets.id')).rowCount).toBe(3);
  for (const sql of ['DELETE FROM remarks', 'TABLE pets FOR SHARE', 'TRUNCATE remarks']) {
    await expect(reports.query(sql), sql).rejects.toMatchObject({ code: '42501' });
  }
});
