import PgBoss from 'pg-boss';
import { expect } from 'vitest';
import { query, schemaFor } from './query.js';
import { testApp } from './two-tenants.js';

async function withBoss(connectionString, use) {
  const errors = [];
  const schema = await schemaFor(connectionString, 'pgboss');
  const boss = new PgBoss({ connectionString, schema }).on('error', (error) => errors.push(error));
  try {
    const result = await use(await boss.start(), schema);
    expect(errors).toEqual([]);
    return result;
  } finally {
    await boss.stop();
  }
}

testApp('pg-boss', ['database own_role', 'schema own_role'], {
  deploy: (url, release) =>
    withBoss(url, async (boss) => {
      await boss.createQueue('orders');
      if (release === 2) await boss.createQueue('reports');
      expect((await boss.getQueue('reports')) !== null).toBe(release === 2);
    }),

  work: (url, word) =>
    withBoss(url, async (boss, schema) => {
      const id = await boss.send('orders', { word }, { retryLimit: 1 });
      let attempts = 0;
      await boss.work('orders', { pollingIntervalSeconds: 0.5 }, async ([job]) => {
        if (++attempts === 1) throw new Error('a first attempt fails');
        return job.data;
      });
      await expect
        .poll(() => boss.getJobById('orders', id))
        .toMatchObject({ state: 'completed', retryCount: 1, output: { word } });
      await boss.maintain();

      return query(url, `SELECT output->>'word' FROM ${schema}.job WHERE name = 'orders' ORDER BY created_on`);
    }),
});
