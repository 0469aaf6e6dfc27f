import { test } from 'vitest';
import { useShop } from '../../support/shop.js';

const shop = useShop();

const atFirstReview = (lock, write) =>
  `BEGIN; DECLARE c CURSOR FOR SELECT * FROM reviews ${lock}; FETCH c; ${write} WHERE CURRENT OF c RETURNING *; COMMIT`;

test.each([
  ['', 'UPDATE reviews SET stars = 0'],
  ['', 'DELETE FROM reviews'],
  ['FOR UPDATE', 'UPDATE reviews r SET stars = 0, tenant_id = 7'],
  ['FOR UPDATE', 'DELETE FROM reviews'],
])("a cursor's row can be changed: %s %s", (lock, write) => shop.expectAloneInBatch(atFirstReview(lock, write)));
