import { describe, expect, test } from 'vitest';
import { statements, useShop } from '../../support/shop.js';

const shop = useShop({ isolation: 'schema', settings: { pool_size: 1 } });

describe('a schema tenant has its own tables beside its rows of the shared ones', () =>
  test.each(
    statements(`
      SELECT * FROM ledger
      SELECT tenant_fern.ledger.memo FROM tenant_fern.ledger
      SELECT * FROM notices
      SELECT l.memo, b.title, g.label FROM ledger l LEFT JOIN books b ON b.id = l.book_id LEFT JOIN genres g ON g.code = b.genre
      WITH ledger AS (TABLE books) TABLE ledger
      SELECT current_schema(), current_schemas(false)
      INSERT INTO ledger (book_id, memo) SELECT id, title FROM books ORDER BY id RETURNING *
      INSERT INTO ledger VALUES (1, 2, 'again') ON CONFLICT (id) DO UPDATE SET memo = excluded.memo
      INSERT INTO books (title) SELECT memo FROM ledger ORDER BY id
      UPDATE ledger SET memo = title FROM books WHERE books.id = book_id
      DELETE FROM notices`),
  )('%s', (sql) => shop.expectAlone(sql)));

describe("it cannot reach another tenant's schema", () =>
  test.each(
    statements(`
      SELECT * FROM tenant_moss.ledger
      SELECT (SELECT memo FROM "tenant_moss".ledger) FROM ledger
      INSERT INTO tenant_moss.ledger (id) VALUES (9)
      UPDATE tenant_moss.ledger SET memo = ''
      DELETE FROM ledger USING tenant_moss.notices
      SELECT nextval('tenant_moss.ledger_id_seq')
      SELECT * FROM tenant_moss.ledger_id_seq
      CREATE TABLE mine (id int)`),
  )('%s', (sql) => shop.expectRefused(sql)));

test('tenants that take turns on one server connection each keep their own path', async () => {
  const [fern, moss, reed] = await Promise.all(['fern', 'moss', 'reed'].map((name) => shop.proxy.connect(name)));
  const query = { name: 'same', text: 'SELECT current_schema()::text, min(body) FROM notices', rowMode: 'array' };
  for (const interruption of ['SELECT 1', 'BEGIN; SELECT 1; ROLLBACK', 'SELECT 1 / 0', 'RESET ALL']) {
    for (const [client, row] of [
      [fern, ['tenant_fern', 'private']],
      [moss, ['tenant_moss', 'THEIRS moss']],
      [reed, ['public', 'THEIRS reed']],
    ]) {
      await client.query(interruption).catch((error) => expect(error.code).toBe('22012'));
      expect((await client.query(query)).rows).toEqual([row]);
    }
  }
});

test('a row tenant cannot reach a schema tenant', async () => {
  const reed = await shop.proxy.connect('reed');
  await expect(reed.query('TABLE ledger')).rejects.toMatchObject({ code: '42P01' });
  await expect(reed.query('TABLE tenant_fern.ledger')).rejects.toMatchObject({
    code: expect.stringMatching(/42501|42P01/),
  });
});
