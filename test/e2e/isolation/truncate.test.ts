import { beforeAll, describe, expect, test } from 'vitest';
import { useShop } from '../../support/shop.js';

const shop = useShop();

test.each(['TRUNCATE reviews', 'TRUNCATE TABLE books, sales, sales_early, books CASCADE', 'TRUNCATE ONLY notices'])(
  "%s empties only the tenant's rows",
  (sql) => shop.expectAlone(sql),
);

test.each([
  ['TRUNCATE books RESTART IDENTITY', '42501'],
  ['TRUNCATE reviews, genres', '42501'],
  ['TRUNCATE tenant_moss.ledger', '42P01'],
  ['TRUNCATE opinions', '42809'],
])('%s is refused', (sql, code) => shop.expectRefused(sql, code));

describe('with a foreign key', () => {
  const owners = async () =>
    (await shop.database.owner.query('SELECT tenant_id FROM crates UNION ALL SELECT tenant_id FROM jars')).rows;
  beforeAll(() =>
    shop.database.owner.query(`
      CREATE TABLE crates (id int PRIMARY KEY, tenant_id int);
      CREATE TABLE jars (crate int REFERENCES crates ON DELETE RESTRICT, tenant_id int);
      INSERT INTO crates VALUES (1, 7), (2, 8);
      INSERT INTO jars VALUES (1, 7), (2, 8);`),
  );

  test('the table that refers is emptied only under CASCADE', async () => {
    const client = await shop.proxy.connect('fern');
    await expect(client.query('TRUNCATE crates')).rejects.toMatchObject({ code: '0A000' });
    expect(await owners()).toHaveLength(4);
    await client.query('TRUNCATE crates CASCADE');
    expect(await owners()).toEqual([{ tenant_id: 8 }, { tenant_id: 8 }]);
  });
});
