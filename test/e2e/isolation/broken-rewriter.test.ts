import { expect, test, vi } from 'vitest';
import { useShop } from '../../support/shop.js';

// The fault: the rewriter takes one shared table for the tenant's own.
vi.mock('../../../src/isolation/guards/guard.js', async (original) => {
  const real = await original<typeof import('../../../src/isolation/guards/guard.js')>();
  const guardFor: typeof real.guardFor = (relation, ...rest) =>
    relation.name === 'reviews' ? { kind: 'open', writable: true } : real.guardFor(relation, ...rest);
  return { ...real, guardFor };
});

// Another: it forgets to hide the tenant column.
vi.mock('../../../src/isolation/unseen/references.js', () => ({ concealIn: () => false }));

const shop = useShop();

test.each([
  'SELECT * FROM reviews',
  'SELECT * FROM praise',
  'DELETE FROM opinions',
  'DELETE FROM two_owners',
  'MERGE INTO reviews USING stores ON true WHEN MATCHED THEN DELETE',
  'TRUNCATE reviews',
])('a rewriter that forgets a filter causes a refusal, not a leak: %s', async (sql) => {
  await shop.expectRefused(sql, '0A000');
  const client = await shop.proxy.connect('fern');
  await expect(client.query(sql)).rejects.toThrow('could not prove');
});

test('what it still rewrites soundly goes on working', () => shop.expectAlone('SELECT * FROM best_sellers'));

test('a star that would show a hidden tenant column is refused', async () => {
  await shop.proxy.reload({ hide_tenant_column: true });
  const client = await shop.proxy.connect('fern');
  for (const sql of ['SELECT * FROM books', 'DELETE FROM books b RETURNING b.*']) {
    await expect(client.query(sql)).rejects.toMatchObject({ detail: expect.stringContaining('a star would show') });
  }
});
