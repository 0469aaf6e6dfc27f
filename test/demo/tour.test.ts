import { expect, onTestFinished, test, vi } from 'vitest';
import { SHOPS_SQL } from '../../src/demo/shops.js';
import { showTour } from '../../src/demo/tour.js';
import { createDatabase } from '../support/postgres.js';

test('the tour fails when nothing isolates the shops', async () => {
  const database = await createDatabase(SHOPS_SQL);
  onTestFinished(database.drop);
  const quiet = vi.spyOn(console, 'log').mockImplementation(() => {});
  onTestFinished(() => quiet.mockRestore());
  await expect(showTour({ directUrl: database.url, url: () => database.url })).rejects.toThrow(
    'the bakery did not get exactly its own rows',
  );
});
